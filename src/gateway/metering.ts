import type { Strategy } from "../config/strategy.ts";
import { TOKEN_STRATEGIES } from "../config/strategy.ts";
import { ReplyMeter } from "../llm/reply.ts";
import type { TokenUsage } from "../llm/tally.ts";
import type { Caller } from "../runtime.ts";
import type { ModelCall } from "./model-call.ts";
import { relayThrough, type Tap } from "./tap.ts";
import type { Listener } from "./upstream.ts";

/** Those that the runtime undoes as a body is read. */
const DECODED = ["gzip", "br", "identity"];
const UNUSED: TokenUsage = { input: 0, output: 0, isEstimate: false };
const UNREAD: Tap = { push: (chunk) => [chunk], end: () => [] };

export type Counted = Partial<Record<Strategy, number>>;

/** Follows a call to a language model, from the request that is sent to what the reply says it used. */
export class Metering implements Listener {
  /** The count comes last, so a client that leaves at the last word would otherwise never be charged it. */
  readonly lingerMs = 2000;
  readonly #call: ModelCall;
  #hasAsked = false;
  #status: number | undefined;

  constructor(call: ModelCall) {
    this.#call = call;
  }

  prepare(headers: Headers): void {
    this.#hasAsked = this.#call.prepare(headers);
  }

  heard(status: number): void {
    this.#status = status;
  }

  /** The response for the client. `done` gets nothing if the reservation is all that is known. */
  follow(response: Response, caller: Caller, done: (counted: Counted) => Promise<void>): Response {
    const { headers } = response;
    const isReadable = DECODED.includes(headers.get("content-encoding") ?? "identity");
    if (isReadable && response.body) {
      // With no length, the reply ends only once it is settled, so a client's next call finds the budget right.
      headers.delete("content-length");
      headers.delete("content-encoding");
    }
    const isFree = this.#status !== undefined && this.#status >= 300;
    const meter = this.#status && !isFree && isReadable ? new ReplyMeter(this.#hasAsked) : undefined;
    return relayThrough(meter ?? UNREAD, response, caller, this.lingerMs, (isComplete) =>
      done(this.#counted(isFree ? UNUSED : meter?.usage(this.#call.estimate?.input ?? 0, isComplete))),
    );
  }

  #counted(usage: TokenUsage | undefined): Counted {
    if (!usage) return {};
    return Object.fromEntries(TOKEN_STRATEGIES.map((each) => [each, this.#call.charge(each, usage)]));
  }
}
