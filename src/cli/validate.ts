import { MAX_CONFIG_BYTES } from "../config/document.ts";
import { examineConfig } from "../config/load.ts";
import { asData, ConfigError, listed } from "../config/problems.ts";
import { warningsOf } from "../config/warnings/index.ts";
import { readAll } from "./files.ts";
import { type Output, plural } from "./output.ts";
import { requireBindings } from "./wrangler-bindings.ts";

interface Options {
  readonly strict?: boolean;
  /** The path of a Wrangler file, which must have the bindings that the config needs. */
  readonly wrangler?: string;
}

/** Checks what start-up checks, except that the config's secrets are set. It also gives warnings. */
export async function validate(path: string, { strict = false, wrangler }: Options): Promise<Output> {
  const reading = examineConfig(await readAll(path, MAX_CONFIG_BYTES), path);
  const compared = wrangler === undefined ? [] : await requireBindings(reading, path, wrangler);
  const warnings = warningsOf(reading);
  if (strict && warnings.length > 0) throw new ConfigError(`Under --strict, ${path}`, warnings);

  const { policies, routes } = reading.config;
  const data = { valid: true, policies: [...policies.keys()], routes: routes.length };
  const summary = `${path} is valid: ${plural(policies.size, "policy", "policies")}, ${plural(routes.length, "route")}.`;
  if (warnings.length === 0) return { data, lines: [summary, ...compared] };
  return {
    data: { ...data, warnings: warnings.map(asData) },
    lines: [
      summary,
      ...compared,
      `${wrangler ? path : "It"} has ${plural(warnings.length, "warning")}:`,
      ...listed(warnings),
    ],
  };
}
