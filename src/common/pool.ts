import { Condition } from "./wait.ts";

/**
 * Runs `task` on each item, at most `limit` at once, and in the items' order. An item is asked for only when there is a
 * free place for it.
 *
 * After a failure, of a task or of the items, no more are started. Those that run are waited for, and then the first
 * failure is thrown.
 */
export async function pool<T>(
  items: AsyncIterable<T> | Iterable<T>,
  limit: number,
  task: (item: T) => Promise<unknown>,
): Promise<void> {
  const finished = new Condition();
  const failures: unknown[] = [];
  let running = 0;
  const run = async (item: T): Promise<void> => {
    running++;
    try {
      await task(item);
    } catch (error) {
      failures.push(error);
    }
    running--;
    finished.notify();
  };
  try {
    for await (const item of items) {
      if (failures.length > 0) break;
      run(item);
      await finished.until(() => running < limit);
      if (failures.length > 0) break;
    }
  } catch (error) {
    failures.push(error);
  }
  await finished.until(() => running === 0);
  if (failures.length > 0) throw failures[0];
}
