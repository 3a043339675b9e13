/** Recognizes what exports write in place of a secret. If one were imported, anybody could guess that API key. */
import { sha256Of } from "../config/key-part.ts";
import { isNull } from "./csv-file.ts";

const WORDS = [
  ...[
    "null",
    "none",
    "nil",
    "undefined",
    "nan",
    "na",
    "n/a",
    "empty",
    "blank",
    "missing",
    "unknown",
    "unset",
  ],
  ...["true", "false", "tbd", "todo", "pending", "changeme", "placeholder", "secret", "password", "test"],
  ...["redacted", "hidden", "masked", "filtered", "encrypted", "removed", "deleted", "revoked", "expired"],
  ...["disabled", "notset", "notavailable", "yourapikey", "yourapikeyhere", "yourkeyhere", "apikey"],
];

const FORMS = [
  // Punctuation alone, or one character repeated: `-`, `0`, `xxxx`.
  /^[^a-z0-9]+$|^(.)\1*$/i,
  // A masked or shortened secret: `sk_****abcd`, `sk_...abcd`, `sk_xxxxxxxx`.
  /\*{3}|\.{3}|x{8}/i,
  // A note or a variable in brackets: `[REDACTED]`, `<your key>`, `${API_KEY}`.
  /^(?:<.*>|\[.*\]|\(.*\)|\$?\{.*\})$/,
];

/** The digests that a database gives when it hashes a missing secret. */
const DIGESTS = new Set(
  ["", "\\N", "None", "NaN", "-", "0", ...WORDS, ...WORDS.map((word) => word.toUpperCase())].map((text) =>
    sha256Of(text),
  ),
);

export function isPlaceholder(secret: string): boolean {
  const word = secret.toLowerCase().replace(/[ _.-]/g, "");
  return isNull(secret) || WORDS.includes(word) || FORMS.some((form) => form.test(secret));
}

export function isPlaceholderDigest(sha256: string): boolean {
  return DIGESTS.has(sha256);
}
