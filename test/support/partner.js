/** Callers of `limitedFetch` that share a Weir in memory, and a third party that is a function. */
import { limitedFetch } from "../../src/client/index.ts";
import { createMemoryClient } from "../../src/worker/testing.ts";

const QUOTA = 5000;
let hosts = 0;

/** Circuits and shared requests last as long as the module, so each partner has a host of its own. */
export function startPartner(answer = () => new Response("ok"), config = { rate: QUOTA, per: "3660d" }) {
  const client = createMemoryClient({ config });
  const host = `partner-${++hosts}.test`;
  const sent = [];
  const events = [];
  const send = async (request) => answer(request, sent.push(request));
  return {
    client,
    host,
    url: `https://${host}/`,
    sent,
    events,
    types: () => events.map(({ type, state }) => state ?? type),
    caller: (options) =>
      limitedFetch(client, { fetch: send, onEvent: (event) => events.push(event), ...options }),
    charged: async (key = host) => config.rate - (await client.peek({ key })).remaining,
  };
}

export const never = () => new Promise(() => {});
export const bytesOf = (text) => new TextEncoder().encode(text);
