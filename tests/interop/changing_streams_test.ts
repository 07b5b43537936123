// Runs the tests of changing streams on the newest nats-server too.
import { NEW_BROKER } from "../../.scripts/new_broker.ts";

const query = new URLSearchParams({ broker: NEW_BROKER });
await import(`../faults/changing_streams_test.ts?${query}`);
await import(`../cluster/memory_stream_test.ts?${query}`);
