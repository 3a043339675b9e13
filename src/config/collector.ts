import { isMapping } from "./document.ts";
import type { Path, Report } from "./problems.ts";

const RATELIMITER = /^ratelimit(er)?(\/.+)?$/;
const OTHER_SECTIONS = ["receivers", "exporters", "connectors", "extensions", "service"];

/**
 * Lifts the settings out of a pasted OpenTelemetry Collector config, in place, and drops the rest
 * of that config. Returns the path they were at, which is empty for an ordinary config.
 */
export function unwrapCollector(data: Record<string, unknown>, report: Report): Path {
  const holder = isMapping(data.processors) ? data.processors : data;
  const [name, another] = Object.keys(holder).filter((key) => RATELIMITER.test(key));
  const settings = name === undefined ? undefined : holder[name];
  if (name === undefined || !isMapping(settings)) return [];

  const prefix = holder === data ? [] : ["processors"];
  if (another) report([...prefix, another], "is a second rate limiter; move it under policies");
  for (const key of [name, "processors", ...OTHER_SECTIONS]) delete data[key];
  for (const [key, value] of Object.entries(settings)) {
    if (Object.hasOwn(data, key)) report([key], "is given both at the top level and in the processor");
    data[key] = value;
  }
  return [...prefix, name];
}
