/** What each of the doctor's checks is given, and what it gives back. */
import type { ConfigView } from "../../answers.ts";
import type { AdminClient } from "../../client/admin.ts";
import type { Transport } from "../../client/transport.ts";

/** The running Weir, and what the operator asked about it. */
export interface Deployment {
  readonly admin: AdminClient;
  /** Calls a route under /_weir/v1/ with the admin token. */
  readonly call: Transport<string>;
  readonly config: ConfigView;
  /** The config that is about to be deployed, if the operator gave its file. */
  readonly next: { readonly path: string; readonly config: ConfigView } | undefined;
  /** The path to try on each upstream. It starts with a slash. */
  readonly path: string;
}

/** One line of the report. Only `fail` changes the exit code. */
export interface Finding {
  readonly status: "ok" | "warn" | "fail";
  /** What the finding is about, such as `exactness`. */
  readonly check: string;
  readonly message: string;
  /** What to do about it. Every warning and failure has this. */
  readonly advice?: string;
}

export interface DoctorCheck {
  /** Names the failure that is reported if `run` throws. */
  readonly name: string;
  run(deployment: Deployment): Promise<Finding[]>;
}

/** Makes the findings of one check. */
export function findingsOf(check: string): {
  ok(message: string): Finding;
  warn(message: string, advice: string): Finding;
  fail(message: string, advice: string): Finding;
} {
  return {
    ok: (message) => ({ status: "ok", check, message }),
    warn: (message, advice) => ({ status: "warn", check, message, advice }),
    fail: (message, advice) => ({ status: "fail", check, message, advice }),
  };
}

/** Why a call failed. Node's `fetch` says only that it did, and keeps the reason in `cause`. */
export function reasonFor(error: unknown): string {
  const { name, message, cause } = error as Error;
  if (name === "TimeoutError") return "no answer in time";
  return Object(cause).code ?? Object(cause).message ?? message;
}

/** Ends text from elsewhere with a full stop, so that advice can follow it on the same line. */
export function sentence(text: string): string {
  return /[.!?]$/.test(text) ? text : `${text}.`;
}
