/** Reads a request as a call to a language model, and converts its tokens into a cost for each limit. */
import type { Llm } from "../config/llm.ts";
import { readingsOf } from "../config/path.ts";
import { quote } from "../config/problems.ts";
import type { TokenStrategy } from "../config/strategy.ts";
import { MAX_UNITS } from "../config/values.ts";
import { HttpError } from "../http/problem.ts";
import {
  modelInPath,
  onlyCountsTokens,
  optionHidingUsage,
  reportsOnlyIfAsked,
  startsBatch,
} from "../llm/endpoint.ts";
import { millionthsFor, type Price, type PricedUsage, priced, priceOf } from "../llm/price.ts";
import { type Edit, edited, type ModelRequest, RequestFault, readRequest } from "../llm/request.ts";
import type { TokenUsage } from "../llm/tally.ts";
import type { Tokens } from "../llm/tokens.ts";
import type { Routing } from "../policy/routing.ts";
import { addressOf } from "./address.ts";
import type { Body } from "./body.ts";

/** One call to a language model. `reserve` gives its estimated cost, and `charge` gives its real cost afterwards. */
export class ModelCall {
  /** Present once `reserve` has found that the call can be metered. */
  estimate: Tokens | undefined;
  readonly #headers: Headers;
  readonly #body: Body;
  readonly #llm: Llm;
  /** Every way in which the upstream might interpret the request's path. */
  readonly #paths: readonly string[];
  readonly #query: URLSearchParams;
  readonly #mayAskForUsage: boolean;
  #request: ModelRequest | undefined;
  #reading: Promise<ModelRequest | undefined> | undefined;
  #price: Price | undefined;
  #askForUsage: Edit | undefined;

  constructor(headers: Headers, body: Body, routing: Routing, llm: Llm) {
    this.#headers = headers;
    this.#body = body;
    this.#llm = llm;
    const { pathname, searchParams } = new URL(addressOf(routing).url);
    this.#paths = readingsOf(pathname).map(({ path }) => path);
    this.#query = searchParams;
    this.#mayAskForUsage = routing.route.asksForUsage;
  }

  /** The name of a metered call's model, for the log. */
  get knownModel(): string | undefined {
    return this.#paths.map(modelInPath).find(Boolean) ?? this.#request?.model;
  }

  /** Returns the model's name. Throws an HttpError if the body is unreadable or the path could name two models. */
  async model(): Promise<string | undefined> {
    const [model, ...others] = new Set(this.#paths.map(modelInPath));
    if (others.length > 0) throw new HttpError(400, "The path could name more than one model.");
    return model ?? (await this.#read())?.model;
  }

  /**
   * Returns every model that the upstream might take the request to name: in its path, query or body. Throws an
   * HttpError if the body could name one that Weir cannot read.
   */
  async namedModels(): Promise<string[]> {
    const inPath = this.#paths.flatMap((path) => modelInPath(path) ?? []);
    const request = await this.#read();
    if (!request && !this.#body.isEmpty && inPath.length === 0)
      throw new HttpError(400, "Your plan includes only some models, so the body must be a JSON object.");
    return inPath.concat(this.#query.getAll("model"), request?.model ?? []);
  }

  /**
   * Estimates what to charge a limit before the call. Throws an HttpError if the call cannot be metered. `hasFlatPrice`
   * means that the route states the call's price, so that a batch may pass a limit on tokens.
   */
  async reserve(strategy: TokenStrategy, hasFlatPrice: boolean): Promise<number> {
    if (this.#headers.get("upgrade")?.toLowerCase() === "websocket")
      throw new HttpError(426, "Tokens cannot be counted on a WebSocket. Send the call over HTTP.");
    if (this.#paths.every(onlyCountsTokens)) return 0;
    const request = await this.#read();
    if (this.#body.isEmpty) return 0;
    if (this.#paths.some(startsBatch) && (strategy === "spend" || !hasFlatPrice))
      throw unmeterable("a batch is billed later, and gives no usage in the reply");
    if (!request) throw unmeterable("its body is not a JSON object");
    if (request.isBackground) throw unmeterable("background: true gives no usage in the reply");
    const option = this.#paths
      .map((path) => optionHidingUsage(path, this.#query, this.#headers))
      .find(Boolean);
    if (option) throw unmeterable(`${option} can hide the usage in the reply`);

    const { inputTokens: input, maxOutputTokens: output = this.#llm.defaultOutputTokens } = request;
    this.#request = request;
    this.estimate = { input, output: Math.min(output, this.#llm.maxReservedOutput) };
    if (this.#mayAskForUsage && this.#paths.some(reportsOnlyIfAsked)) this.#askForUsage = request.askForUsage;
    if (strategy === "spend") this.#price ??= this.#priceOf(await this.model());
    return this.estimatedCost(strategy);
  }

  /** What `reserve` gives for this strategy, or would give with this many output tokens. */
  estimatedCost(strategy: TokenStrategy, output = this.estimate?.output ?? 0): number {
    return Math.max(1, this.#units(strategy, { input: this.estimate?.input ?? 0, output }));
  }

  /** The largest output cap at which the estimate is at most `units`. It is 0 if no lower cap would be enough. */
  largestCapWithin(strategy: TokenStrategy, units: number): number {
    if (this.estimatedCost(strategy) <= units) return 0;
    let [fitting, tooMany] = [0, this.estimate?.output ?? 0];
    while (tooMany - fitting > 1) {
      const output = Math.floor((fitting + tooMany) / 2);
      if (this.estimatedCost(strategy, output) <= units) fitting = output;
      else tooMany = output;
    }
    return Math.floor(fitting / (this.#request?.choices ?? 1));
  }

  /** What the call is taken to have used if the provider got it, but no reply came. */
  usageWithoutReply(): TokenUsage {
    const { inputTokens = 0, maxOutputTokens = Infinity } = this.#request ?? {};
    const output = Math.min(maxOutputTokens, this.#llm.defaultOutputTokens);
    return { input: inputTokens, output, isEstimate: true };
  }

  /** Adjusts the upstream request so that its reply can be metered. Returns true if Weir added the option for usage. */
  prepare(headers: Headers): boolean {
    // The runtime would also decode gzip or br, but a compressor on the way may hold events back.
    headers.set("accept-encoding", "identity");
    const edit = this.#askForUsage;
    if (edit) this.#body.rewrite((text) => edited(text, edit), headers);
    return edit !== undefined;
  }

  /** Converts the call's usage into the cost for a limit with this strategy. */
  charge(strategy: TokenStrategy, usage: TokenUsage): number {
    if (strategy !== "spend") return Math.max(usage.isEstimate ? 1 : 0, this.#units(strategy, usage));
    const { isEstimate, millionths = 0 } = this.priced(usage);
    return Math.max(isEstimate ? 1 : 0, Math.min(MAX_UNITS, millionths));
  }

  /** Adds the call's cost to its usage. The cost is known only if a `spend` limit applies. */
  priced(usage: TokenUsage): PricedUsage {
    return priced(usage, this.#price, this.#llm.prices);
  }

  #units(strategy: TokenStrategy, tokens: Tokens): number {
    switch (strategy) {
      case "input_tokens":
        return tokens.input;
      case "output_tokens":
        return tokens.output;
      case "tokens":
        return tokens.input + tokens.output;
      case "uncached_tokens":
        return tokens.input - (tokens.cached ?? 0) + tokens.output;
      case "spend":
        // A call with no price gets this far only in shadow mode.
        return this.#price ? Math.min(MAX_UNITS, millionthsFor(tokens, this.#price)) : 0;
    }
  }

  #read(): Promise<ModelRequest | undefined> {
    this.#reading ??= this.#body
      .text()
      .then(readRequest)
      .catch((error: unknown) => {
        throw error instanceof RequestFault ? new HttpError(400, error.message) : error;
      });
    return this.#reading;
  }

  #priceOf(model: string | undefined): Price {
    const price = priceOf(model ?? "", this.#llm.prices);
    if (price) return price;
    const fault = model === undefined ? "This request names no model, so it" : `The model ${quote(model)}`;
    throw new HttpError(400, `${fault} has no price here.`);
  }
}

function unmeterable(reason: string): HttpError {
  return new HttpError(400, `This request's tokens cannot be counted: ${reason}.`);
}
