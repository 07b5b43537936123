import { run } from "./cli/run.ts";
import { watch, WATCHDOG_ARGUMENT } from "./os/watchdog.ts";

// Deno reads this at its first use of TLS, in a compiled binary too. By itself it trusts only its built-in authorities.
if (!Deno.env.get("DENO_TLS_CA_STORE")) Deno.env.set("DENO_TLS_CA_STORE", "mozilla,system");

if (Deno.args[0] === WATCHDOG_ARGUMENT) await watch(Number(Deno.args[1]), Deno.stdin);
else await run(Deno.args);
