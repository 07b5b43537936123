import { brokerSuite } from "../faults/broker_suite/suite.ts";
import { moveLeader } from "../support/brokers.ts";

const streamFlags = ["--replicas", "3"];

brokerSuite("on three nodes", async (w) => {
  await w.cluster();
  return { streamFlags };
});

brokerSuite("on three nodes, when the one that leads everything is killed", async (w) => {
  const brokers = await w.cluster();
  const manager = await w.jetstream();
  const leader = await w.until(async () => (await brokers[0].ask("jsz")).meta_cluster.leader);
  const victim = brokers.find(({ name }) => name === leader);
  return {
    streamFlags,
    made: (stream, consumer) => moveLeader(manager, brokers, victim, stream, consumer),
    fail: victim.kill,
  };
});
