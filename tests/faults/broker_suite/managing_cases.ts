// Looking after streams and durables, on every kind of broker. See broker_cases.ts.
import assert from "node:assert/strict";
import { numbers } from "../../support/data.ts";

export const MANAGING_CASES = {
  async "a dead letter is redriven, a durable reset and removed, and a stream purged and removed"(s) {
    const durable = `${s.stream} ${s.durable}`;
    await s.addStream();
    await s.addStream(`DEAD_${s.stream}`, s.deadLetter);
    await s.run(`pub ${s.subject} --lines -J`, { stdin: numbers(4) });
    await s.run(
      `replay ${s.subjects} --durable ${s.durable} --from-seq 3 --max-deliver 1 --dead-letter ${s.deadLetter}`,
      { exec: "grep -q 3", code: 8 },
    );
    await s.midway({ durable: true });
    await s.run(`redrive ${s.deadLetter}`, { said: /1 dead letter sent/ });
    assert.deepEqual([(await s.state()).messages, (await s.state(`DEAD_${s.stream}`)).messages], [5, 0]);
    // The first is before the start that the durable was made with, and the second is not.
    await s.run(`durable reset ${durable} --from-seq 2 --force`);
    assert.deepEqual((await s.run(`durable ls ${s.stream}`)).json.map(({ waiting }) => waiting), [4]);
    await s.run(`durable reset ${durable} --from-seq 5 --force`);
    const { json: [{ messages, durables }] } = await s.run(`stream info ${s.stream}`);
    assert.deepEqual([messages, durables.map(({ waiting }) => waiting)], [5, [1]]);
    await s.run(`durable rm ${durable} --force`);
    await s.run(`stream purge ${s.stream} --keep 2 --force`);
    assert.equal((await s.state()).messages, 2);
    await s.run(`stream rm ${s.stream} --force`);
    await assert.rejects(s.manager.streams.info(s.stream), /stream not found/);
  },
};
