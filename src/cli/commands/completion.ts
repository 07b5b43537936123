import { quote, usage } from "../../common/errors.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Catalog, Command } from "../flags/command.ts";
import { bashScript } from "../flags/completion/bash.ts";
import { loadEntries } from "../flags/completion/entries.ts";
import { fishScript } from "../flags/completion/fish.ts";
import { zshScript } from "../flags/completion/zsh.ts";
import type { Program } from "../process/program.ts";

const SCRIPTS = new Map([["bash", bashScript], ["zsh", zshScript], ["fish", fishScript]]);

/** `natsbridge completion`, for the commands in `catalog`. */
export function completionOf(catalog: Catalog): Command {
  return {
    operands: [...SCRIPTS.keys()].join("|"),
    about: "Prints the script with which a shell completes commands, flags and their values.",
    groups: [],
    examples: [
      ["In ~/.bashrc", "source <(natsbridge completion bash)"],
      ["In ~/.zshrc, after compinit", "source <(natsbridge completion zsh)"],
      ["Once, for fish", "natsbridge completion fish > ~/.config/fish/completions/natsbridge.fish"],
    ],
    run: (args, program) => run(args, program, catalog),
  };
}

async function run(args: Arguments, program: Program, catalog: Catalog): Promise<void> {
  const script = SCRIPTS.get(args.operands[0]);
  if (!script) {
    throw usage(`there is no completion for ${quote(args.operands[0])}`, "Choose bash, zsh or fish.");
  }
  program.stdout.write(script(await loadEntries(catalog)));
}
