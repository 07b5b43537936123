// Requests to the command.
const token = new URLSearchParams(location.search).get("token") ?? "";

export type Query = Record<string, string | number>;

/** Which payload of which message. */
export type Place = { id: number; index: number };

/** The command's answer that it will not, in its own words. */
export class Refused extends Error {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}

export function urlOf(path: string, query: Query): string {
  const pairs = Object.entries({ ...query, token }).map(([name, value]) => [name, String(value)]);
  return `${path}?${new URLSearchParams(pairs)}`;
}

/** Fetches, and throws the command's own words if it refuses. */
async function get(path: string, query: Query, init?: RequestInit): Promise<Response> {
  const response = await fetch(urlOf(path, query), init).catch((cause) => {
    throw new Error("natsbridge does not answer", { cause });
  });
  if (!response.ok) throw new Refused(response.status, (await response.text()).trim());
  return response;
}

export async function getJson<Answer>(path: string, query: Query, init?: RequestInit): Promise<Answer> {
  return await (await get(path, query, init)).json();
}

const CHECK_PAUSE = 300;

/**
 * Waits until the command has a payload at hand, or for `link` has asked its store, and throws the reason if that fails.
 * It asks again and again, since six requests that waited for a slow store would take all of the browser's connections.
 */
export async function ready(place: Place, purpose: string, isWanted = () => true): Promise<void> {
  while (!await getJson<boolean>("check", { ...place, for: purpose })) {
    await new Promise((resolve) => setTimeout(resolve, CHECK_PAUSE));
    if (!isWanted()) throw new Error("it is no longer wanted");
  }
}

/** A payload's text, or as much of it as fits `most` bytes. */
export async function getText(place: Place, most: number): Promise<{ text: string; cut: boolean }> {
  const reader = (await get("payload", place)).body!.getReader();
  const decoder = new TextDecoder();
  let text = "";
  let size = 0;
  while (size <= most) {
    const { done, value } = await reader.read();
    if (done) return { text, cut: false };
    text += decoder.decode(value.subarray(0, most - size), { stream: true });
    size += value.length;
  }
  await reader.cancel();
  return { text, cut: true };
}
