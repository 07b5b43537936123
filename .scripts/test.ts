// `deno task test`: builds the command unless NATSBRIDGE_BIN names one, then runs `deno test` on it.
// Arguments replace the default of every quick test that needs nothing but Deno.
import { brokerFor, cachedBroker } from "./broker.ts";
import { build } from "./build.ts";
import { ROOT } from "./bundle.ts";
import { HOST } from "./targets.ts";

/** Tests that have tasks of their own, because they take long or need other programs. */
const OTHER_TASKS = [
  "tests/browser",
  "tests/cluster",
  "tests/e2e/archive",
  "tests/e2e/brokers",
  "tests/e2e/manual_test.ts",
  "tests/e2e/recipes_test.ts",
  "tests/e2e/serve",
  "tests/e2e/store",
  "tests/e2e/streams",
  "tests/e2e/tunnel",
  "tests/faults",
  "tests/interop",
  "tests/long",
  "tests/package",
  "tests/release",
  "tests/store",
];

const env = { DENO_NO_UPDATE_CHECK: "1", NATSBRIDGE_BIN: Deno.env.get("NATSBRIDGE_BIN") || await build() };
// Tests also start brokers of their own.
if (!cachedBroker(HOST)) await brokerFor(HOST);
const which = Deno.args.length > 0 ? Deno.args : [`--ignore=${OTHER_TASKS.join(",")}`, "tests"];
// `deno task` downloads all that deno.json names, so tests name their own packages, and have their own lock file.
const args = ["test", "--lock=tests/deno.lock", "--allow-all", "--no-check", "--parallel", ...which];
Deno.exit((await new Deno.Command(Deno.execPath(), { args, env, cwd: ROOT }).spawn().status).code);
