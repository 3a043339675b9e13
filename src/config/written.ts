/** The type of a config that is written in code. */
import type * as z from "zod";
import type { configSchema } from "./schema.ts";

type Frozen<T> = T extends object ? { readonly [Field in keyof T]: Frozen<T[Field]> } : T;

/**
 * The fields of limits.yaml, as an object. Ranges, and rules that span fields, are checked at start-up.
 *
 * @example
 * const config = { rate: 10, per: "minute" } satisfies WeirConfig;
 */
export type WeirConfig = Frozen<z.input<typeof configSchema>> & { readonly [free: `x-${string}`]: unknown };
