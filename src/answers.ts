/**
 * What the HTTP API answers with. These schemas describe and never validate: the OpenAPI document is
 * made from them, and everything else imports their types alone.
 */
export * from "./answers/api-keys.ts";
export * from "./answers/billing.ts";
export * from "./answers/checks.ts";
export * from "./answers/config.ts";
export type { Change, TermsView } from "./answers/fields.ts";
export * from "./answers/health.ts";
export * from "./answers/subjects.ts";
export * from "./answers/traffic.ts";
