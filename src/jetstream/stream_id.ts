// The random id in a stream's metadata, with which the uploads that are made for the stream are marked. A name would
// not do: streams of one name, on two brokers or in two accounts, may share a store.
import type { StreamConfig, StreamInfo } from "@nats-io/jetstream";
import { uuid } from "../common/shims.ts";

type Metadata = StreamConfig["metadata"];

const KEY = "natsbridge.id";
const UUID = /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

function idIn(metadata: Metadata): string | undefined {
  const id = metadata?.[KEY];
  // Anybody who may edit the stream can write there, and the id goes into requests to a store.
  return id !== undefined && UUID.test(id) ? id : undefined;
}

/** A stream's id, if it has one. */
export function streamIdOf(info: StreamInfo): string | undefined {
  return idIn(info.config.metadata);
}

/** The metadata with a new id, unless it has one. */
export function withStreamId(metadata?: Metadata): Metadata {
  if (idIn(metadata)) return metadata;
  return { ...metadata, [KEY]: uuid() };
}

/** The metadata without its id, which lets whoever knows it list and delete the stream's uploads. */
export function withoutStreamId(metadata: Metadata): Metadata {
  return metadata && Object.fromEntries(Object.entries(metadata).filter(([key]) => key !== KEY));
}
