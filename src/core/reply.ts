// Answering requests: what `reply` and `smartreply` both run.
import { within } from "../common/errors.ts";
import type { Handler } from "./consume.ts";
import type { Endpoints } from "./endpoints.ts";
import type { Answerer, Relay } from "./relay.ts";
import { type AnswerStyle, Responder } from "./responder.ts";
import type { Service } from "./service.ts";

/** How requests are answered. */
export interface Replying {
  /** The subject that requests come on. */
  subject: string;
  style: AnswerStyle;
  answerer: Answerer;
  /** Counts the requests for `nats service`. Default: the responder is no service. */
  service?: Service;
  /** Hears of an answer that the broker did not take. */
  onUndelivered(error: unknown): void;
}

/** Gives the relay that answers the messages of a subscription to `subject`, and their failures with a NACK. */
export async function reply(endpoints: Endpoints, replying: Replying): Promise<Relay> {
  const { subject, style, answerer, service, onUndelivered } = replying;
  const broker = await endpoints.broker();
  const undelivered = (error: unknown): void => onUndelivered(within("cannot answer", error));
  const responder = new Responder(broker, subject, style, await endpoints.corePacking(), undelivered);
  service?.announce(broker);
  return {
    handler(show): Handler {
      const answer: Handler = async (request) => {
        responder.admit(request);
        const shown = await show?.(request);
        await answerer(request, (payloads) => responder.answer(request.received, payloads));
        return shown;
      };
      return service ? (request) => service.count(() => answer(request)) : answer;
    },
    refuse({ message, received, told }): Promise<void> {
      service?.countFailure(told, received !== undefined);
      return responder.refuse(message, received, told);
    },
  };
}
