import { limiterEntrypoint } from "../../src/api/check/entrypoint.ts";

export { Bucket } from "../../src/worker/bucket.ts";
/** A real RPC entrypoint, for the verbs that a test gives through `globalThis.boundVerbs`. */
export const Limiter = limiterEntrypoint(() => globalThis.boundVerbs());
export default {};
