import { NEW_BROKER, NEW_VERSION } from "../../.scripts/new_broker.ts";
import { bucketCases } from "../faults/bucket_cases.ts";

bucketCases(`on nats-server ${NEW_VERSION}`, { program: NEW_BROKER });
