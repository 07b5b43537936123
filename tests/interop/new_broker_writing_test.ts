import { NEW_BROKER, NEW_VERSION } from "../../.scripts/new_broker.ts";
import { offlineCase, writingCases } from "../faults/writing_cases.ts";

const label = `, on nats-server ${NEW_VERSION}`;
writingCases(label, { program: NEW_BROKER });
offlineCase(label, { program: NEW_BROKER });
