import type { Limit } from "../../algorithms/algorithm.ts";
import { countText } from "../../client/words.ts";
import type { KeyPart } from "../../config/key-part.ts";
import { reportedName } from "../../config/limit.ts";
import type { Config, Policy } from "../../config/model.ts";

const FALLBACKS: Record<Policy["whenMissing"], string> = {
  shared: "share one bucket",
  ip: "are counted by address",
  pass: "pass uncounted",
  reject: "are refused with 400",
};

/** What the config needs to know and the log does not say. */
export class Gaps {
  readonly #keyed = new Map<Policy, number>();
  readonly #missing = new Map<KeyPart, number>();
  readonly #unmeasured = new Map<string, string>();
  #lacksHost = false;
  #garbledKeys = 0;

  keyed(policy: Policy, key: string, missing: readonly KeyPart[]): void {
    if (key.includes("\uFFFD")) this.#garbledKeys += 1;
    this.#keyed.set(policy, (this.#keyed.get(policy) ?? 0) + 1);
    for (const part of missing) this.#missing.set(part, (this.#missing.get(part) ?? 0) + 1);
  }

  unmeasured(policy: Policy, { name }: Limit, what: string): void {
    this.#unmeasured.set(reportedName(policy.name, name), what);
  }

  noHost(): void {
    this.#lacksHost = true;
  }

  warnings({ routes }: Config, assumed: { host: string; hasClasses: boolean }): string[] {
    const warnings = [...this.#keyed].flatMap(([policy, total]) => [
      ...policy.keyParts.flatMap((part) => this.#missingPart(policy, part, total)),
      ...(policy.classes.size > 0 && !assumed.hasClasses
        ? [`Policy ${policy.name}: no key has a class assigned. Give assignments with --classes.`]
        : []),
    ]);
    for (const [name, what] of this.#unmeasured)
      warnings.push(`Limit ${name} is not applied: the log does not give ${what}.`);
    if (this.#lacksHost && routes.some(({ host }) => host))
      warnings.push(
        `Routes match on the host, which is not in the log. It is taken as ${assumed.host}; see --host.`,
      );
    if (this.#garbledKeys > 0)
      warnings.push(
        `${countText(this.#garbledKeys)} checks have a key that is not UTF-8, so some keys may have been merged.`,
      );
    return warnings;
  }

  #missingPart({ name, whenMissing }: Policy, part: KeyPart, total: number): string[] {
    const count = this.#missing.get(part);
    if (!count) return [];
    const extent =
      count === total
        ? "is not in the log, so its"
        : `is missing from ${countText(count)} of ${countText(total)} lines, whose`;
    return [
      `Policy ${name}: the key ${part.name} ${extent} requests ${FALLBACKS[whenMissing]} (when_missing: ${whenMissing}).`,
    ];
  }
}
