import * as z from "zod";
import { configSchema } from "./schema.ts";

/** The shape of limits.yaml, for editors. Rules that span fields are checked only when it is loaded. */
export function configJsonSchema(): object {
  const { required, properties, ...schema } = z.toJSONSchema(configSchema, {
    io: "input",
    target: "draft-7",
    reused: "ref",
  });
  return {
    ...schema,
    title: "Weir limits",
    properties: {
      ...properties,
      processors: { type: "object", description: "A collector's ratelimiter settings." },
    },
    patternProperties: { "^x-": { description: "Free, as a place to define anchors." } },
    if: { required: ["processors"] },
    else: { required },
  };
}
