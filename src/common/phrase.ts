// Text for a user that refers to options as data. The commands spell an option as a flag, and the library by its own name.

/** How one of the product's interfaces names things. */
export interface Spelling {
  /** Who is reading. */
  audience: "command" | "library";
  /** An option, which is known by its flag's name without the dashes, with any value that it is given. */
  option(name: string, value: string | undefined): string;
}

/** Text that is put into words once it is known who reads it. */
export interface Phrase {
  /** The words. */
  spell(spelling: Spelling): string;
}

/** Any text for a user. */
export type Text = string | Phrase;

/** The commands' spelling. */
export const AS_FLAGS: Spelling = {
  audience: "command",
  option: (name, value) => value === undefined ? `--${name}` : `--${name} ${value}`,
};

/** Text in words. */
export function spell(text: Text, spelling: Spelling): string {
  return typeof text === "string" ? text : text.spell(spelling);
}

/** A phrase that is put in an ordinary string reads as the commands would spell it. */
function phraseOf(words: (spelling: Spelling) => string): Phrase {
  return { spell: words, toString: () => words(AS_FLAGS) } as Phrase;
}

/** An option, such as `option("max-size", "1GiB")`. */
export function option(name: string, value?: string | number): Phrase {
  return phraseOf((spelling) => spelling.option(name, value?.toString()));
}

/** A template that keeps its options: ``phrase`Raise ${option("ttl")}.` ``. The strings in it stay as they are. */
export function phrase(literals: TemplateStringsArray, ...values: (Text | number)[]): Phrase {
  return phraseOf((spelling) => {
    const words = values.map((value) => typeof value === "number" ? String(value) : spell(value, spelling));
    return String.raw({ raw: literals }, ...words);
  });
}

/** Advice that differs by more than an option's name. */
export function byAudience(texts: Record<Spelling["audience"], Text>): Phrase {
  return phraseOf((spelling) => spell(texts[spelling.audience], spelling));
}

/** A command with one of its flags, which is typed the same way whoever is told of it. */
export function commandWith(command: string, name: string, value?: string): string {
  return `natsbridge ${command} ${AS_FLAGS.option(name, value)}`;
}

/** Quotes any text as one word for a POSIX shell. */
export function shellWord(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}
