import { ApiError, CODES, hasCode, type JetStream } from "./jetstream.ts";

/**
 * Makes a bucket with three replicas on a cluster, and one elsewhere. If that is refused it tries the other number,
 * since a cluster may be too small, and an account may have a tier for only one of them.
 */
export function withReplicas<T>(js: JetStream, create: (replicas: number) => Promise<T>): Promise<T> {
  const first = js.broker.connection.info?.cluster ? 3 : 1;
  const second = first === 3 ? 1 : 3;
  return create(first).catch((error) => {
    if (!(error instanceof ApiError)) throw error;
    return create(second).catch((next) =>
      Promise.reject(first > 1 || hasCode(error, CODES.noSuchTier) ? next : error)
    );
  });
}
