/** Finds the API key among a request's headers, and verifies it. */
import type { ApiKeySettings } from "../config/model.ts";
import type { Authentication, Denial, VerifyKey } from "../keys/authenticate.ts";
import { looksMinted } from "../keys/secret.ts";
import { bearerToken } from "../policy/request-values.ts";
import type { Caller } from "../runtime.ts";

const JWT = /^eyJ[\w-]*\.[\w-]*\.[\w-]*$/;

/** The API key that one request offers. Headers that hold other credentials are left for the upstream. */
export class OfferedApiKey {
  /** The headers that the config allows to carry an API key, and that the client sent. */
  readonly #headers: { readonly name: string; readonly value: string }[] = [];
  readonly #verify: VerifyKey;
  readonly #caller: Caller;
  #authenticating: Promise<Authentication> | undefined;
  #accepted: string | undefined;

  constructor(headers: Headers, settings: ApiKeySettings, verify: VerifyKey, caller: Caller) {
    for (const name of settings.headers) {
      const value = headers.get(name);
      if (value) this.#headers.push({ name, value });
    }
    this.#verify = verify;
    this.#caller = caller;
  }

  /** Verifies the API key on the first call. Later calls share that result. */
  authenticate(): Promise<Authentication> {
    this.#authenticating ??= this.#findValid();
    return this.#authenticating;
  }

  /** Names the headers that hold the accepted API key, or any that Weir issued. They must not be forwarded. */
  headersToWithhold(): string[] {
    const accepted = this.#accepted;
    return this.#headers
      .filter(
        ({ value }) => (accepted && value.includes(accepted)) || value.split(/[\s,]+/).some(looksMinted),
      )
      .map(({ name }) => name);
  }

  async #findValid(): Promise<Authentication> {
    const offered = this.#headers
      .map(({ name, value }) => (name === "authorization" ? bearerToken(value) : value))
      .filter((secret) => secret !== undefined);
    let denial: Denial | undefined;
    // Values in Weir's own format are tried first, which saves a lookup for any other credential sent with one.
    for (const secret of offered.sort((a, b) => Number(looksMinted(b)) - Number(looksMinted(a)))) {
      const found = await this.#verify(secret, this.#caller);
      if (typeof found === "object") {
        this.#accepted = secret;
        return found;
      }
      // A JWT is a user's token, so it does not count as a wrong API key. An outage outranks any other denial.
      if (denial !== "unavailable" && (found === "unavailable" || !JWT.test(secret))) denial = found;
    }
    return denial;
  }
}
