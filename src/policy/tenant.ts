/** Finds whose request it is, under a policy with `share_by`. */
import type { KeyPart } from "../config/key-part.ts";
import type { Policy } from "../config/model.ts";
import { type Classed, keyUnder } from "./class-origin.ts";
import { waive } from "./shadow.ts";

/** Undefined for a policy without `share_by`. Throws whatever `valuesOf` throws, except in shadow mode. */
export function tenantIn(
  { shareBy, topLevel }: Policy,
  valuesOf: (part: KeyPart) => readonly string[],
): Classed | undefined {
  try {
    return shareBy && keyUnder(shareBy, valuesOf);
  } catch (error) {
    return waive(topLevel, error, undefined);
  }
}
