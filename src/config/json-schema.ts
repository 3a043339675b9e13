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
      processors: {
        type: "object",
        description: "The processors of a pasted OpenTelemetry Collector config. Weir reads the ratelimiter.",
      },
    },
    patternProperties: { "^x-": { description: "Weir ignores this field. Use it to hold YAML anchors." } },
    if: { required: ["processors"] },
    else: { required },
  };
}
