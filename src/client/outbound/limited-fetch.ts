/** A `fetch` for calling a third party within its rate limit. */
import type { Client } from "../client.ts";
import { RateLimitedError } from "../errors.ts";
import { sendWithRetries } from "./attempts.ts";
import { type Circuit, circuitFor } from "./circuits.ts";
import { sendShared } from "./dedupe.ts";
import { eventsFor } from "./events.ts";
import { type LimitedFetchOptions, settingsFrom } from "./options.ts";

export type LimitedFetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>;

interface WithCircuits {
  /** The circuit of a host. If the option `key` is a function, give the key that it returns in place of the host. */
  circuit(host: string): Circuit;
}

/**
 * Makes a `fetch` that shares a third party's quota with every other caller of the same key. It waits for room before
 * each request, and passes the reply's Retry-After and rate limit headers on to Weir.
 *
 * It rejects with a RateLimitedError if there is no room within `maxWaitMs`, and with a CircuitOpenError while the
 * circuit is open. When the retries are used up, it returns the last response or throws the last error.
 *
 * @example
 * import { limitedFetch } from "weir-limiter";
 *
 * const fetchPartner = limitedFetch(client, { limit: { rate: 10, per: "1s" } });
 * const response = await fetchPartner("https://partner.example.com/orders");
 */
export function limitedFetch(client: Client, options: LimitedFetchOptions = {}): LimitedFetch & WithCircuits {
  const settings = settingsFrom(options);
  const send = settings.dedupe ? sendShared : sendWithRetries;

  const limited: LimitedFetch = async (input, init) => {
    const request = new Request(input, init);
    const key =
      typeof settings.key === "function"
        ? settings.key(request)
        : (settings.key ?? new URL(request.url).host);
    const call = { client, settings, ...eventsFor(key, settings) };
    try {
      return await send(call, request);
    } catch (error) {
      if (error instanceof RateLimitedError)
        call.emit({ type: "limited", request, decision: error.decision });
      else call.emit({ type: "error", request, error });
      throw error;
    }
  };
  return Object.assign(limited, { circuit: (host: string) => circuitFor(settings, host) });
}
