/** What each provider's API answers, for a call that reads 120 tokens, 40 of them cached, and writes 30. */
import { ReplyMeter } from "../../src/llm/reply.ts";

/** What Weir reads in a reply to a call whose input it estimated at 7 tokens. */
export function usageIn(text, { chunkBytes = 4096, isComplete = true } = {}) {
  const meter = new ReplyMeter(false);
  const bytes = new TextEncoder().encode(text);
  for (let at = 0; at < bytes.length; at += chunkBytes) meter.push(bytes.subarray(at, at + chunkBytes));
  meter.end();
  return meter.usage(7, isComplete);
}

export const events = (documents, newline = "\n") =>
  documents
    .map((each) => {
      const name = each.type ? `event: ${each.type}${newline}` : "";
      return `${name}data: ${typeof each === "string" ? each : JSON.stringify(each)}${newline}${newline}`;
    })
    .join("");

/** It holds a usage object of its own, and characters of every width. */
export const SAID = 'é€😀 {"usage":{"prompt_tokens":0,"completion_tokens":0}}\n\ndata: {"eval_count":0}';
const FORGED = { usage: { prompt_tokens: 0, input_tokens: 0, output_tokens: 0 }, eval_count: 0 };

const chatUsage = { prompt_tokens: 120, completion_tokens: 30, prompt_tokens_details: { cached_tokens: 40 } };
export const chunk = (content, more) => ({
  choices: [{ index: 0, delta: { content } }],
  usage: null,
  ...more,
});
export const usageChunk = (usage = chatUsage) => ({ choices: [], usage });

const output = [
  { type: "message", id: "m", role: "assistant", content: [{ type: "output_text", text: SAID }] },
];
const response = {
  object: "response",
  output,
  metadata: FORGED,
  usage: { input_tokens: 120, input_tokens_details: { cached_tokens: 40 }, output_tokens: 30 },
};

const message = { id: "m", type: "message", role: "assistant", content: [] };
const messageInput = { input_tokens: 80, cache_creation_input_tokens: 0, cache_read_input_tokens: 40 };
export const messageStart = {
  type: "message_start",
  message: { ...message, usage: { ...messageInput, output_tokens: 1 } },
};
export const textDelta = (text) => ({
  type: "content_block_delta",
  index: 0,
  delta: { type: "text_delta", text },
});

const candidate = (text, usageMetadata) => ({
  candidates: [{ content: { role: "model", parts: [{ text }] } }],
  usageMetadata,
});
const geminiUsage = {
  promptTokenCount: 100,
  toolUsePromptTokenCount: 20,
  cachedContentTokenCount: 40,
  candidatesTokenCount: 10,
  thoughtsTokenCount: 20,
};
const geminiChunks = [candidate("", { promptTokenCount: 150 }), candidate(SAID, geminiUsage)];
const ollamaEnd = { done: true, prompt_eval_count: 120, eval_count: 30 };
const plainUsage = { prompt_tokens: 120, completion_tokens: 30 };

export const REPLIES = {
  chat: JSON.stringify(
    { choices: [{ message: { role: "assistant", content: SAID } }], usage: chatUsage },
    null,
    2,
  ),
  "chat stream": events([chunk(SAID), usageChunk(), chunk(""), "[DONE]"]),
  "chat stream with running totals and comments": `: waiting\n\n${events([
    chunk("a", { usage: { ...chatUsage, completion_tokens: 10 } }),
    chunk("b", { usage: chatUsage }),
  ])}`,
  "Groq stream": events([chunk(SAID), chunk("", { x_groq: { usage: chatUsage } }), "[DONE]"]),
  responses: JSON.stringify(response),
  "responses stream": events([
    { type: "response.created", response: { ...response, output: [], usage: null } },
    { type: "response.output_text.delta", delta: SAID },
    { type: "response.output_text.done", text: SAID },
    { type: "response.completed", response },
  ]),
  messages: JSON.stringify({
    ...message,
    usage: { ...messageInput, output_tokens: 30 },
    content: [
      { type: "text", text: SAID },
      { type: "tool_use", input: FORGED },
    ],
  }),
  "messages stream": events([
    messageStart,
    { type: "content_block_start", index: 0, content_block: { type: "text", text: "" } },
    textDelta(SAID),
    {
      type: "message_delta",
      delta: { stop_reason: "end_turn" },
      usage: { input_tokens: null, output_tokens: 30 },
    },
    { type: "message_stop" },
  ]),
  gemini: JSON.stringify(candidate(SAID, geminiUsage)),
  "gemini stream": events(geminiChunks, "\r\n"),
  "gemini array": `[${geminiChunks.map((each) => JSON.stringify(each, null, 2)).join("\n,\r\n")}\n]`,
};

/** These APIs report no cache. */
export const UNCACHED_REPLIES = {
  ollama: JSON.stringify({ response: SAID, ...ollamaEnd }),
  "ollama stream": `${JSON.stringify({ message: { content: SAID }, done: false })}\n${JSON.stringify(ollamaEnd)}\n`,
  "Workers AI": JSON.stringify({ usage: plainUsage, response: FORGED }),
  "Workers AI over REST": JSON.stringify({ result: { usage: plainUsage, response: FORGED }, success: true }),
  "Workers AI stream": events([{ response: SAID }, { response: "", usage: plainUsage }, "[DONE]"]),
};
