// All that the library ever prints.

const warned = new Set<string>();

/** Warns of something that would otherwise pass in silence. */
export function warn(text: string): void {
  console.warn(`natsbridge: ${text.replace(/\p{Cc}+/gu, " ")}`);
}

/** Warns of a mistake in the calling program, which would be the same at every call. */
export function warnOnce(text: string): void {
  if (!warned.has(text)) warn(text);
  warned.add(text);
}

/** Prints a line with the time and a correlation id. It suits `on_trace`. */
export function log_trace(correlation_id: string, text: string): void {
  const line = `[${new Date().toISOString()}] [Correlation: ${correlation_id}] ${text}`;
  console.log(line.replace(/\p{Cc}+/gu, " "));
}
