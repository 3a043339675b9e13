/** Counts the tokens that a call to a language model really used, by reading the reply on its way to the client. */
import type { Strategy } from "../config/strategy.ts";
import { TOKEN_STRATEGIES } from "../config/strategy.ts";
import { ReplyMeter } from "../llm/reply.ts";
import type { TokenUsage } from "../llm/tally.ts";
import type { Caller } from "../runtime.ts";
import type { ModelCall } from "./model-call.ts";
import { relayThrough, type Tap } from "./tap.ts";
import type { Listener } from "./upstream.ts";

/** The content encodings that the runtime decodes as a body is read. A reply in any other cannot be metered. */
const DECODED = ["gzip", "br", "identity"];
/** The statuses with which a proxy reports that the provider got the call, but gave no reply. */
const UNANSWERED = [504, 520, 524];
const NO_USAGE: TokenUsage = { input: 0, output: 0, isEstimate: false };
const PASS_THROUGH: Tap = { push: (chunk) => [chunk], end: () => [] };

export type Counted = Partial<Record<Strategy, number>>;

/** Meters one call to a language model. Call `prepare` before sending the request, and `follow` with the response. */
export class Metering implements Listener {
  /**
   * How long to keep reading after a disconnect. Usage comes last in a reply, so a client could leave just before it.
   */
  readonly lingerMs = 2000;
  /** What the call used. Undefined until its reply has ended, and if the estimate has to stand. */
  usage: TokenUsage | undefined;
  readonly #call: ModelCall;
  #hasAskedForUsage = false;
  #status: number | undefined;

  constructor(call: ModelCall) {
    this.#call = call;
  }

  prepare(headers: Headers): void {
    this.#hasAskedForUsage = this.#call.prepare(headers);
  }

  heard(status: number): void {
    this.#status = status;
  }

  /** Returns the response for the client. `done` gets the real usage, or `{}` if the estimate has to stand. */
  follow(response: Response, caller: Caller, done: (counted: Counted) => Promise<void>): Response {
    const { headers } = response;
    const isReadable = DECODED.includes(headers.get("content-encoding") ?? "identity");
    if (isReadable && response.body) {
      // Without a Content-Length, the reply ends only after it is settled. The client's next call then sees the right
      // budget.
      headers.delete("content-length");
      headers.delete("content-encoding");
    }
    const byStatus = this.#usageByStatus();
    const meter = !byStatus && isReadable ? new ReplyMeter(this.#hasAskedForUsage) : undefined;
    return relayThrough(meter ?? PASS_THROUGH, response, caller, this.lingerMs, (isComplete) => {
      const usage = byStatus ?? meter?.usage(this.#call.estimate?.input ?? 0, isComplete);
      this.usage = usage;
      return done(this.#counted(usage));
    });
  }

  /** The usage of a call that failed. Undefined if the provider accepted the call, so that its reply must be read. */
  #usageByStatus(): TokenUsage | undefined {
    const status = this.#status;
    if (status === undefined || UNANSWERED.includes(status)) return this.#call.usageWithoutReply();
    return status >= 300 ? NO_USAGE : undefined;
  }

  #counted(usage: TokenUsage | undefined): Counted {
    if (!usage) return {};
    return Object.fromEntries(TOKEN_STRATEGIES.map((each) => [each, this.#call.charge(each, usage)]));
  }
}
