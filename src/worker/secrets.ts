/** Judges the Worker's secrets: which are missing, and which are easy to guess. No message holds a value. */
import type { Config } from "../config/model.ts";
import { type SecretNeed, secretNeeds } from "../config/needs.ts";
import type { Problem } from "../config/problems.ts";
import { signingKey } from "../usage/webhook.ts";
import type { Environment } from "./environment.ts";

/** How long a kind of secret must be, and how to make a good one. */
interface Standard {
  readonly minLength: number;
  readonly unit: string;
  readonly recipe: string;
}

const TOKEN: Standard = { minLength: 20, unit: "characters", recipe: "the output of `openssl rand -hex 32`" };
/** The length is the least that Standard Webhooks recommends. */
const SIGNING_KEY: Standard = {
  minLength: 24,
  unit: "bytes",
  recipe: "whsec_ and the output of `openssl rand -base64 32`",
};
const WHERE_TO_SET =
  "set the secret in .dev.vars for a local run, or with `wrangler secret put` for a deployment";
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
    return (kind === "webhook" ? signingKey(value) : value)
      ? []
      : { path, message: `${FAULTS[kind](name)}; ${WHERE_TO_SET}` };
  });
}

/** A sentence for each token or webhook secret that is set and weak. */
export function secretWarnings({ webhook }: Config, environment: Environment): string[] {
  const warnings: string[] = [];
  const judge = (name: string, value: string, standard: Standard): void => {
    const weakness = value && weaknessOf(value, standard);
    if (weakness) warnings.push(`${name} is weak: it ${weakness}. Replace it with ${standard.recipe}.`);
  };
  const adminTokens = ["ADMIN_TOKEN", ...environment.namedAdminTokens()];
  for (const name of [...adminTokens, "CHECK_TOKEN"]) judge(name, environment.secret(name), TOKEN);
  const checkToken = environment.secret("CHECK_TOKEN");
  for (const name of adminTokens)
    if (checkToken && checkToken === environment.secret(name))
      warnings.push(`CHECK_TOKEN is the same as ${name}, so it opens the admin routes. Replace one of them.`);
  const key = webhook && signingKey(environment.secret(webhook.secret));
  if (key) {
    const text = Array.from(key, (byte) => String.fromCharCode(byte)).join("");
    judge(`The webhook secret ${webhook.secret}`, text, SIGNING_KEY);
  }
  return warnings;
}

function weaknessOf(value: string, { minLength, unit }: Standard): string | undefined {
  if (WELL_KNOWN.test(value)) return "is a sample value, or holds a common password";
  if (value.length < minLength) return `is shorter than ${minLength} ${unit}`;
  const repeats = (value + value).indexOf(value, 1) < value.length;
  if (repeats || new Set(value).size < MIN_DISTINCT_CHARACTERS) return "repeats a few characters";
  return undefined;
}
