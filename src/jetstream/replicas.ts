import { ApiError, CODES, hasCode, type JetStream } from "./jetstream.ts";

/**
 * Makes a bucket with three replicas on a cluster, and one elsewhere. If that is refused it tries the other number,
 * since a cluster may be too small, and an account may have a tier for only one of them.
 */
export async function withReplicas<T>(js: JetStream, create: (replicas: number) => Promise<T>): Promise<T> {
  const first = js.broker.connection.info?.cluster ? 3 : 1;
  const second = first === 3 ? 1 : 3;
  try {
    return await create(first);
  } catch (firstError) {
    if (!(firstError instanceof ApiError)) throw firstError;
    try {
      return await create(second);
    } catch (secondError) {
      // Where one replica is allowed, its refusal says more than that three need a cluster.
      throw first > 1 || hasCode(firstError, CODES.noSuchTier) ? secondError : firstError;
    }
  }
}
