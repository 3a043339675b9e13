import type { Health } from "../../../answers.ts";
import type { AdminClient } from "../../../client/admin.ts";
import { reasonOf } from "../ui/dialog.ts";
import { div, update } from "../ui/dom.ts";
import { note, warning } from "../ui/parts.ts";

/** A health check calls a Durable Object, KV and Analytics Engine, and each call is billed. */
const CHECK_EVERY_MS = 300_000;

/** The version that is running, and the result of its health check. */
export class HealthLine {
  readonly element = div("page health");
  readonly #admin: AdminClient;
  #dueAtMs = 0;

  constructor(admin: AdminClient) {
    this.#admin = admin;
  }

  /** Does not wait, because a failing check can take seconds. */
  refresh(): void {
    if (Date.now() < this.#dueAtMs) return;
    this.#dueAtMs = Date.now() + CHECK_EVERY_MS;
    this.#admin
      .health()
      .then(linesOf, (error) => [warning(`The health check could not be run. ${reasonOf(error)}`)])
      .then((lines) => update(this.element, ...lines));
  }
}

function linesOf({ ok, version, checks }: Health): HTMLElement[] {
  const result = ok ? "passed. It does not call your upstream" : "failed";
  return [
    note(`Weir ${version}. Its health check ${result}.`),
    ...checks.filter((check) => !check.ok).map(({ name, detail }) => warning(`${name}: ${detail}`)),
  ];
}
