/** Where each API reports its usage, and in which fields. A new API is a row in these tables. */
import type { CountName } from "./kinds.ts";

/**
 * A field is a path from the root of a JSON document. `list[LABEL]` stands for the items of a list in LISTS that have
 * that label. An array holds several names for the same figure, of which the largest counts.
 */
export type Term = string | readonly string[];

/** Each count is the sum of its terms. */
export type Shape = { readonly [Name in CountName]?: readonly Term[] } & {
  /** Input and output together, for APIs that leave reasoning out of their output. */
  readonly total?: readonly Term[];
};

/** OpenAI's Responses, whose cached tokens are inside input_tokens, and Anthropic, whose are beside it. */
export const MESSAGES: Shape = {
  input: ["usage.input_tokens", "usage.cache_creation_input_tokens", "usage.cache_read_input_tokens"],
  output: ["usage.output_tokens"],
  cached: [["usage.input_tokens_details.cached_tokens", "usage.cache_read_input_tokens"]],
  cacheWritten: [["usage.input_tokens_details.cache_write_tokens", "usage.cache_creation_input_tokens"]],
  cacheWritten1h: ["usage.cache_creation.ephemeral_1h_input_tokens"],
  audioInput: ["usage.input_tokens_details.audio_tokens"],
  audioOutput: ["usage.output_tokens_details.audio_tokens"],
  imageOutput: ["usage.output_tokens_details.image_tokens"],
  searches: [["usage.server_tool_use.web_search_requests", "output[web_search_call]"]],
};

/** If a reply has the fields of several, the first of them is its shape. */
export const SHAPES: readonly Shape[] = [
  {
    // OpenAI's chat and embeddings, their imitators, and Workers AI
    input: ["usage.prompt_tokens"],
    output: ["usage.completion_tokens"],
    total: ["usage.total_tokens"],
    cached: [["usage.prompt_tokens_details.cached_tokens", "usage.num_cached_tokens", "usage.cached_tokens"]],
    cacheWritten: ["usage.prompt_tokens_details.cache_write_tokens"],
    audioInput: ["usage.prompt_tokens_details.audio_tokens"],
    audioOutput: ["usage.completion_tokens_details.audio_tokens"],
    imageOutput: ["usage.completion_tokens_details.image_tokens"],
  },
  MESSAGES,
  {
    // Gemini
    input: ["usageMetadata.promptTokenCount", "usageMetadata.toolUsePromptTokenCount"],
    output: ["usageMetadata.candidatesTokenCount", "usageMetadata.thoughtsTokenCount"],
    cached: ["usageMetadata.cachedContentTokenCount"],
    audioInput: ["usageMetadata.promptTokensDetails[AUDIO]"],
    cachedAudioInput: ["usageMetadata.cacheTokensDetails[AUDIO]"],
    audioOutput: ["usageMetadata.candidatesTokensDetails[AUDIO]"],
    imageOutput: ["usageMetadata.candidatesTokensDetails[IMAGE]"],
  },
  {
    // Gemini's Interactions
    input: ["usage.total_input_tokens", "usage.total_tool_use_tokens"],
    output: ["usage.total_output_tokens", "usage.total_thought_tokens"],
    cached: ["usage.total_cached_tokens"],
    audioInput: ["usage.input_tokens_by_modality[audio]"],
    cachedAudioInput: ["usage.cached_tokens_by_modality[audio]"],
    audioOutput: ["usage.output_tokens_by_modality[audio]"],
    imageOutput: ["usage.output_tokens_by_modality[image]"],
  },
  {
    // Bedrock's Converse
    input: ["usage.inputTokens", "usage.cacheReadInputTokens", "usage.cacheWriteInputTokens"],
    output: ["usage.outputTokens"],
    cached: ["usage.cacheReadInputTokens"],
    cacheWritten: ["usage.cacheWriteInputTokens"],
  },
  {
    // Cohere, whose embeddings report under meta
    input: [["usage.billed_units.input_tokens", "meta.billed_units.input_tokens"]],
    output: [["usage.billed_units.output_tokens", "meta.billed_units.output_tokens"]],
  },
  // Ollama
  { input: ["prompt_eval_count"], output: ["eval_count"] },
];

/** The key of each item's label, and of its count. An item of a list with no `count` counts as 1. */
export const LISTS: Readonly<Record<string, { readonly label: string; readonly count?: string }>> = {
  output: { label: "type" },
  "usageMetadata.promptTokensDetails": { label: "modality", count: "tokenCount" },
  "usageMetadata.cacheTokensDetails": { label: "modality", count: "tokenCount" },
  "usageMetadata.candidatesTokensDetails": { label: "modality", count: "tokenCount" },
  "usage.input_tokens_by_modality": { label: "modality", count: "tokens" },
  "usage.cached_tokens_by_modality": { label: "modality", count: "tokens" },
  "usage.output_tokens_by_modality": { label: "modality", count: "tokens" },
};

/** Anthropic's list of the runs that served a call. Each item is like the `usage` of MESSAGES, and may name a model. */
export const ITERATIONS = "usage.iterations";
/** The provider's own bill, and how many of the field's units make a dollar. */
export const COSTS: Readonly<Record<string, number>> = { "usage.cost": 1, "usage.cost_in_usd_ticks": 1e10 };
export const TIERS = ["service_tier", "usage.service_tier"];
/** Text in one of these fields means that the document reports a failure. */
export const ERRORS = ["error", "error.message"];

/** The objects that may hold these fields in place of the root, and which of the root's keys each may hold. */
export const WRAPPERS: Readonly<Record<string, readonly string[]>> = { x_groq: ["usage"], result: ["usage"] };
/** Outside an event stream, an object with one of these names may be the model's own work. */
export const EVENT_WRAPPERS: typeof WRAPPERS = {
  ...WRAPPERS,
  response: ["usage", "service_tier", "output", "error"],
  message: ["usage"],
  interaction: ["usage"],
  delta: ["usage"],
};
