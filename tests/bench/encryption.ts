// A pipe through `serve` with encryption, beside `age` alone.
import { both, compare, SCALE, timed } from "./harness.ts";

export async function encryption(w) {
  await w.serve();
  const bytes = 4e9 * SCALE;
  await w.shell("natsbridge keygen -o key > to");
  const input = `< <(head -c ${bytes} /dev/zero)`;
  const check = `> >(cmp - <(head -c ${bytes} /dev/zero) >&2; echo $?)`;
  const whole = async (command) => {
    const result = await timed(w, `${command} ${check}`);
    if (result.stdout !== "0\n") throw new Error("other bytes came out");
    return result;
  };
  const ours = async () => {
    const sent = await timed(w, `$NB pub s --no-publish --encrypt-to to ${input} > envelope`);
    const result = both(sent, await whole("$NB decode envelope --identity key --format raw"));
    await w.shell("natsbridge delete $(jq -r .payloads[0].data envelope)");
    return result;
  };
  const theirs = async () => {
    const sent = await timed(w, `age -R to -o sealed ${input}`);
    const result = both(sent, await whole("age -d -i key sealed"));
    await w.shell("rm sealed");
    return result;
  };
  await compare(`${bytes / 1e9} GB encrypted, to serve and back`, ours, theirs, "age, to a file and back");
}
