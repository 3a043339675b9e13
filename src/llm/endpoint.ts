/** What the address of a call to a provider tells. Each takes the path decoded, and without its query. */

const GEMINI = /\/(?:models|tunedModels|endpoints)\/([^/:]+):\w+\/?$/i; // and Vertex AI
const WORKERS_AI = /\/ai\/run\/(.+?)\/?$/i;
const AZURE = /\/openai\/deployments\/([^/]+)\/./i;
/** The model may be an ARN, which has slashes. */
const BEDROCK = /\/model\/(.+)\/(?:converse(?:-stream)?|invoke(?:-with-response-stream)?|count-tokens)\/?$/i;

const COUNTS_TOKENS =
  /(?:\/messages\/count_tokens|\/responses\/input_tokens|:countTokens|\/model\/.+\/count-tokens)\/?$/i;
const STARTS_BATCH =
  /(?:\/batches|\/batch\/jobs|\/batchPredictionJobs|\/model-invocation-job|:batchGenerateContent|:asyncBatchEmbedContent)\/?$/i;

export function modelInPath(path: string): string | undefined {
  return [GEMINI, WORKERS_AI, AZURE, BEDROCK].map((pattern) => pattern.exec(path)?.[1]).find(Boolean);
}

/** True for an endpoint that only counts a prompt's tokens, which providers do for free. */
export function onlyCountsTokens(path: string): boolean {
  return COUNTS_TOKENS.test(path);
}

/** True for an endpoint that starts a batch. The provider bills a batch later, and its reply reports no usage. */
export function startsBatch(path: string): boolean {
  return STARTS_BATCH.test(path);
}

/** True for OpenAI's chat and its imitators. The other APIs always report usage, and may refuse to be asked. */
export function reportsOnlyIfAsked(path: string): boolean {
  return /\/completions\/?$/i.test(path);
}

/** Every Google API lets its caller filter or re-encode the reply. This names the option that does, if one is set. */
export function optionHidingUsage(
  path: string,
  query: URLSearchParams,
  headers: Headers,
): string | undefined {
  if (!GEMINI.test(path)) return undefined;
  if (headers.has("x-goog-fieldmask")) return "X-Goog-FieldMask";
  const hides = ([name, value]: [string, string]): boolean =>
    /^\$?(?:fields|callback)$/i.test(name) ||
    (/^\$?alt$/i.test(name) && !/^(?:json|sse)(?:;[\w=-]+)?$/.test(value));
  return [...query].find(hides)?.[0];
}
