/** Takes secrets out of headers, URLs, bodies and messages before they are logged. */

const REDACTED = "[REDACTED]";
const MAX_DEPTH = 20;
/** A shorter value would be found by chance in ordinary text. */
const MIN_ECHO_CHARS = 8;

/** A name is secret if it contains one of these, whatever its case and punctuation. */
const SECRET_PART =
  /passw|passphrase|passcode|secret|token|(api|access|private)key|authoriz|authentic|cookie|credential|signature|session|assertion|verifier|creditcard|cardnum|securitycode/;
/** These are too short to look for inside other words: "pin" is in "shipping". */
const SECRET_WORDS = "key auth pass pwd pin otp jwt sig hmac ssn cvv cvc pan iban".split(" ");

/** Thirteen digits that start with 1 are a time in milliseconds, and no card has that form. */
const CARD_NUMBER = /(?<!\d)(?!1\d{12}(?![ -]?\d))\d(?:[ -]?\d){12,}/g;
const URL_CREDENTIALS = /(?<=:\/\/)[^\s/?#]+(?=@)/g;
const BEARER_OR_JWT = /(?<=\b(?:Bearer|Basic) )[\w.~+/=-]{8,}|(?<![\w-])eyJ[\w-]+\.[\w.-]+/gi;
/** The name in `name=value`, `name: value` or `"name": value`. */
const NAME_BEFORE_VALUE = /(?<![\w.[\]-])([\w.[\]-]+)\\{0,8}["']? {0,8}(?:[:=]|%3D) ?/gi;
const WEIR_API_KEY = /\b\w{1,24}_[0-9a-f]{48}/g;
const OAUTH_CODE = /(?<=[?&#]code=)[^&\s]+/g;

function wordsOf(name: string): string[] {
  const spaced = name.replace(/([a-z])([A-Z])/g, "$1 $2").toLowerCase();
  return spaced.match(/\p{L}+|\d+/gu) ?? [];
}

/** Redacts what is logged about one request. */
export class Redactor {
  /** Each secret name as its words, with a space between them. */
  readonly #names: string[];
  /** The request's own credentials, which a reply or an error may quote under any name. */
  readonly #echoes: string[];

  constructor(moreNames: readonly string[], request?: Request) {
    this.#names = [...SECRET_WORDS, ...moreNames.map((name) => wordsOf(name).join(" "))];
    const sent = request ? [...request.headers, ...new URL(request.url).searchParams] : [];
    this.#echoes = sent
      .filter(([name, value]) => this.#isSecret(name, value))
      .flatMap(([, value]) => [value, ...value.split(/[\s;=,]+/)])
      .filter((value) => value.length >= MIN_ECHO_CHARS);
  }

  headers(headers: Headers): [string, string][] {
    return [...headers].map(([name, value]) => [
      name,
      this.#isSecret(name, value) ? REDACTED : this.text(value),
    ]);
  }

  /** The URL without its user name, password and fragment, and with its query redacted as a form. */
  url(url: string): string {
    const { origin, pathname, search } = new URL(url);
    return origin + this.#byShape(pathname) + (search && `?${this.form(search)}`);
  }

  /** The fields are decoded, so that an escape cannot hide a name or a card number. */
  form(encoded: string): string {
    const fields = [...new URLSearchParams(encoded)].map(([name, value]) => {
      // In a form or a query, `code` is OAuth's secret. In JSON, it is usually the code of an error.
      const isSecret = name === "code" || this.#isSecret(name, value);
      return `${this.text(name)}=${isSecret ? REDACTED : this.text(value)}`;
    });
    return fields.join("&");
  }

  /** Throws if the text is not JSON. */
  json(text: string): string {
    return JSON.stringify(this.#value(JSON.parse(text), 0));
  }

  /** Free text does not show where a value ends, so everything after a secret name is dropped. */
  text(text: string): string {
    const clean = this.#byShape(text);
    for (const match of clean.matchAll(NAME_BEFORE_VALUE)) {
      const [found, name = ""] = match;
      // The name itself may have been replaced, if it is part of a cookie that the request sent.
      if (this.#isSecret(name) || name.includes(REDACTED))
        return clean.slice(0, match.index + found.length) + REDACTED;
    }
    return clean;
  }

  #value(value: unknown, depth: number): unknown {
    if (typeof value === "string") return this.text(value);
    if (Number.isInteger(value)) return this.#byShape(String(value)).includes(REDACTED) ? REDACTED : value;
    if (typeof value !== "object" || value === null) return value;
    if (depth >= MAX_DEPTH) return REDACTED;
    if (Array.isArray(value)) return value.map((item) => this.#value(item, depth + 1));
    const fields = Object.entries(value).map(([name, field]) => [
      this.#byShape(name),
      this.#isSecret(name, field) ? REDACTED : this.#value(field, depth + 1),
    ]);
    return Object.fromEntries(fields);
  }

  /** Redacts the secrets that can be recognised without a name. */
  #byShape(text: string): string {
    let clean = text.replace(URL_CREDENTIALS, REDACTED);
    for (const echo of this.#echoes) clean = clean.replaceAll(echo, REDACTED);
    for (const shape of [BEARER_OR_JWT, WEIR_API_KEY, OAUTH_CODE, CARD_NUMBER])
      clean = clean.replace(shape, REDACTED);
    return clean;
  }

  #isSecret(name: string, value?: unknown): boolean {
    const words = wordsOf(name);
    const spaced = ` ${words.join(" ")} `;
    const joined = words.join("");
    if (this.#names.some((each) => spaced.includes(` ${each} `) || joined === each.replaceAll(" ", "")))
      return true;
    // A language model's `max_tokens: 500` is a count.
    const isCount = typeof value !== "object" && /^\d{1,9}$/.test(String(value));
    return SECRET_PART.test(isCount ? joined.replace("tokens", "") : joined);
  }
}
