// Deno loads seventeen modules for the first `setTimeout`, a sixth of a short `pub`. Its timers are all timeouts,
// which are cleared within milliseconds, so they are only noted at first and set for real if the command lasts.

/** For how many milliseconds timers are only noted. One that is due sooner than this is set at once. */
const NOTING = 200;

class Noted {
  timer: ReturnType<typeof setTimeout> | undefined;
  constructor(readonly action: () => void, readonly due: number) {}
}

/** Replaces the global `setTimeout` and `clearTimeout`, which is where the NATS client finds them too. */
export function deferTimers(): void {
  const real = {} as Pick<typeof globalThis, "setTimeout" | "clearTimeout">;
  const replace = (name: keyof typeof real, value: unknown): void => {
    // The globals are getters, and reading one is what loads the modules.
    const { get, value: loaded } = Object.getOwnPropertyDescriptor(globalThis, name)!;
    let original = loaded;
    Object.defineProperty(real, name, { get: () => original ??= get!.call(globalThis) });
    Object.defineProperty(globalThis, name, { value, writable: true, configurable: true });
  };
  let noted: Set<Noted> | undefined = new Set();
  replace("setTimeout", (action: () => void, ms = 0, ...rest: []) => {
    if (!noted || ms <= NOTING || rest.length > 0) return real.setTimeout(action, ms, ...rest);
    const timer = new Noted(action, performance.now() + ms);
    noted.add(timer);
    return timer;
  });
  replace("clearTimeout", (handle: Noted | Noted["timer"]) => {
    const timer = handle instanceof Noted ? (noted?.delete(handle), handle.timer) : handle;
    if (timer !== undefined) real.clearTimeout(timer);
  });
  AbortSignal.timeout(NOTING).addEventListener("abort", () => {
    for (const entry of noted!) {
      entry.timer = real.setTimeout(entry.action, Math.max(0, entry.due - performance.now()));
    }
    noted = undefined;
  });
}
