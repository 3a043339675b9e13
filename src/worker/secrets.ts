/** Judges the Worker's secrets: which are missing, and which are easy to guess. No message holds a value. */
import type { Config } from "../config/model.ts";
import { type SecretNeed, secretNeeds } from "../config/needs.ts";
import type { Problem } from "../config/problems.ts";
import { signingKey } from "../usage/webhook.ts";
import type { Environment } from "./environment.ts";

const MIN_TOKEN_LENGTH = 20;
/** The least that Standard Webhooks recommends. */
const MIN_SIGNING_KEY_BYTES = 24;
const MIN_DISTINCT_CHARACTERS = 8;
const WELL_KNOWN =
  /local-(admin|check)|(admin|check)[-_]token|change[-_]?me|password|example|your[-_]|12345678|abcdefgh/i;

// The fields `jwt.secret` and `webhook.secret` are not quoted, in case one holds the secret rather than its name.
const FAULTS: Record<SecretNeed["kind"], (name: string) => string> = {
  header: (name) => `needs a secret named ${name}, which is not set on this Worker`,
  jwt: () => "must be the name of a secret that is set on this Worker",
  webhook: () => "must be the name of a secret on this Worker, whose value is whsec_ and base64",
};

/** A problem for each field that names a secret which is missing or malformed. */
export function secretProblems(config: Config, environment: Environment): Problem[] {
  return secretNeeds(config).flatMap(({ kind, name, path }) => {
    const value = environment.secret(name);
    return (kind === "webhook" ? signingKey(value) : value) ? [] : { path, message: FAULTS[kind](name) };
  });
}

/** A sentence for each token or webhook secret that is set and weak. */
export function secretWarnings({ webhook }: Config, environment: Environment): string[] {
  const warnings: string[] = [];
  const judge = (name: string, value: string, minLength: number, recipe: string): void => {
    const weakness = value && weaknessOf(value, minLength);
    if (weakness) warnings.push(`${name} is weak: it ${weakness}. Replace it with ${recipe}.`);
  };
  const [adminToken, checkToken] = [environment.secret("ADMIN_TOKEN"), environment.secret("CHECK_TOKEN")];
  const random = "the output of `openssl rand -base64 32`";
  judge("ADMIN_TOKEN", adminToken, MIN_TOKEN_LENGTH, random);
  judge("CHECK_TOKEN", checkToken, MIN_TOKEN_LENGTH, random);
  if (checkToken && checkToken === adminToken)
    warnings.push(
      "CHECK_TOKEN is the same as ADMIN_TOKEN, so it opens the admin routes. Replace one of them.",
    );
  const key = webhook && signingKey(environment.secret(webhook.secret));
  if (key) {
    const text = Array.from(key, (byte) => String.fromCharCode(byte)).join("");
    judge(`The webhook secret ${webhook.secret}`, text, MIN_SIGNING_KEY_BYTES, `whsec_ and ${random}`);
  }
  return warnings;
}

function weaknessOf(value: string, minLength: number): string | undefined {
  if (WELL_KNOWN.test(value)) return "is a sample value, or holds a common password";
  if (value.length < minLength) return `is shorter than ${minLength} bytes`;
  const repeats = (value + value).indexOf(value, 1) < value.length;
  if (repeats || new Set(value).size < MIN_DISTINCT_CHARACTERS) return "repeats a few characters";
  return undefined;
}
