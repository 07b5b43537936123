import { JetStream } from "../jetstream.ts";

/** The JetStream of another domain or account, as the origin of a mirror names it. */
export class OtherJetStream extends JetStream {
  override readonly prefix: string;

  /** Uses the connection of `js`. */
  constructor(js: JetStream, prefix: string) {
    super(js.broker, js.reporter);
    this.prefix = prefix;
  }
}
