/** One flag. */
export interface Flag {
  /** Its long name, without the dashes. */
  name: string;
  /** Its one-letter name. */
  short?: string;
  /** What help calls its value. A flag without one is a switch. */
  value?: string;
  /** One sentence. */
  help: string;
  /** The environment variable that is read when the flag is absent. */
  env?: string;
  /** The value when both are absent. */
  default?: string;
  /** The flag and value that this switch is another name for. */
  means?: { name: string; value: string };
  /** True if the short help shows it. */
  common?: boolean;
  /** True if an empty value, which is nearly always an unset variable, is wrong usage and does not count as unset. */
  refusesEmpty?: boolean;
  /** The only values allowed. */
  choices?: readonly string[];
}
