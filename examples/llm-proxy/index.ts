/** A token budget for each user: reserve the most that a call can cost, then settle to what it did cost. */
import { createClient, type Decision, type LimiterBinding } from "weir-limiter";

interface Env {
  WEIR: LimiterBinding;
  MODEL_URL: string;
  MODEL_KEY: string;
}

const BUDGET = { rate: 10_000, per: "hour" };
const MAX_ANSWER_TOKENS = 4000;
const MAX_PROMPT_BYTES = 5000;

export default {
  async fetch(request, env): Promise<Response> {
    // A real proxy takes this from whatever authenticated the request.
    const user = request.headers.get("x-user") ?? "";
    if (!/^[\w-]{1,64}$/.test(user)) return new Response("Send your name in x-user.", { status: 400 });
    const promptBytes = Number(request.headers.get("content-length"));
    if (!(promptBytes > 0 && promptBytes <= MAX_PROMPT_BYTES))
      return new Response(`Send a prompt of up to ${MAX_PROMPT_BYTES} bytes.`, { status: 400 });

    const weir = createClient({ binding: env.WEIR });
    // No token is shorter than a byte.
    const decision = await weir.check({
      key: `llm:${user}`,
      limit: BUDGET,
      cost: promptBytes + MAX_ANSWER_TOKENS,
      hold: true,
    });
    if (!decision.allowed || !decision.ticket) return refusal(decision);

    const answer = await complete(await request.text(), env).catch(() => undefined);
    // If this is lost the estimate stands, so the budget is never overspent.
    await weir.settle({ ticket: decision.ticket, cost: answer?.usage.total_tokens ?? 0 }).catch(() => {});
    return answer ? Response.json(answer) : new Response("The model failed.", { status: 502 });
  },
} satisfies ExportedHandler<Env>;

async function complete(prompt: string, env: Env): Promise<{ usage: { total_tokens: number } }> {
  const response = await fetch(env.MODEL_URL, {
    method: "POST",
    headers: { authorization: `Bearer ${env.MODEL_KEY}`, "content-type": "application/json" },
    body: JSON.stringify({ messages: [{ role: "user", content: prompt }], max_tokens: MAX_ANSWER_TOKENS }),
  });
  if (!response.ok) throw new Error(`The model answered ${response.status}`);
  return response.json();
}

function refusal({ reason, retryAfterMs }: Decision): Response {
  const headers = { "retry-after": String(Math.ceil((retryAfterMs ?? 0) / 1000)) };
  return new Response(reason, { status: reason === "unavailable" ? 503 : 429, headers });
}
