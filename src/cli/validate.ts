import { readConfig } from "./files.ts";
import { type Output, plural } from "./output.ts";

/** Everything that start-up checks, except that the bindings which the config names exist. */
export async function validate(path: string): Promise<Output> {
  const { policies, routes } = await readConfig(path);
  return {
    data: { valid: true, policies: [...policies.keys()], routes: routes.length },
    lines: [
      `${path} is valid: ${plural(policies.size, "policy", "policies")}, ${plural(routes.length, "route")}.`,
    ],
  };
}
