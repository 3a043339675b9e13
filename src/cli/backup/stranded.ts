/** Finds what a backup holds that the running config has no use for, as after a rename. */
import type { ConfigView } from "../../answers.ts";
import type { BackupRecord } from "../../backup/format.ts";
import { reportedName } from "../../config/limit.ts";
import { quote } from "../../config/problems.ts";
import { type Limits, limitsIn } from "../limit-facts.ts";
import { plural } from "../output.ts";

/** The most limits and classes that are named. */
const MAX_NAMES = 20;

export class StrandedRecords {
  readonly #limits: Limits;
  readonly #classes: ReadonlySet<string>;
  readonly #keysByCause = new Map<string, number>();

  constructor(config: ConfigView) {
    this.#limits = limitsIn(config);
    this.#classes = new Set(config.policies.flatMap(({ classes }) => classes.map(({ name }) => name)));
  }

  note(record: BackupRecord): void {
    if (record.type === "class" && !this.#classes.has(record.value.trim()))
      this.#count(`The class ${quote(record.value)} is not in the config, so it has no effect`);
    if (record.type !== "key") return;
    for (const { name, unit, credit } of record.limits) {
      const reported = reportedName(record.policy, name);
      const live = this.#limits.get(reported);
      if (credit > 0 && !(live?.history && (unit ?? live.counts) === live.counts))
        this.#count(
          `The limit ${quote(reported)} is not in the config as it was, so its credit cannot be spent`,
        );
    }
  }

  warnings(): string[] {
    return [...this.#keysByCause].map(
      ([cause, keys]) => `Warning: ${cause}. This concerns ${plural(keys, "key")}.`,
    );
  }

  #count(cause: string): void {
    const keys = this.#keysByCause.get(cause) ?? 0;
    if (keys > 0 || this.#keysByCause.size < MAX_NAMES) this.#keysByCause.set(cause, keys + 1);
  }
}
