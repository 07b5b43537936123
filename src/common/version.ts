/** The release. `deno task pack` and the file server report it too. */
export const VERSION = "0.1.0";
