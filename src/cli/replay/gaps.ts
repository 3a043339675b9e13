import { isSlots, type Limit } from "../../algorithms/algorithm.ts";
import { countText } from "../../client/words.ts";
import type { KeyPart } from "../../config/key-part.ts";
import { reportedName } from "../../config/limit.ts";
import type { Config, Policy } from "../../config/model.ts";
import { plural } from "../output.ts";
import type { Entry } from "./entry.ts";

const FALLBACKS: Record<Policy["whenMissing"], string> = {
  shared: "share one bucket",
  ip: "are counted by address",
  pass: "pass uncounted",
  reject: "are refused with 400",
};

function waitsForSlots(policy: Policy): boolean {
  return policy.rules.some(({ plan, maxDelayMs }) => maxDelayMs > 0 && plan.limits.some(isSlots));
}

/** What the config needs to know and the log does not say. */
export class Gaps {
  readonly #keyed = new Map<Policy, number>();
  readonly #missing = new Map<KeyPart, number>();
  readonly #unmeasured = new Map<string, string>();
  readonly #withoutApiKey = new Map<Policy, number>();
  #lacksHost = false;
  #garbledKeys = 0;
  #hasAssignedKey = false;
  /** How often an address was needed, the log had `ip_header`, and X-Forwarded-For named someone else. */
  readonly #addresses = { needed: 0, fromHeader: 0, forwarded: 0 };

  keyed(policy: Policy, key: string, missing: readonly KeyPart[]): void {
    if (key.includes("\uFFFD")) this.#garbledKeys += 1;
    this.#keyed.set(policy, (this.#keyed.get(policy) ?? 0) + 1);
    for (const part of missing) this.#missing.set(part, (this.#missing.get(part) ?? 0) + 1);
  }

  unmeasured(policy: Policy, { name }: Limit, what: string): void {
    this.#unmeasured.set(reportedName(policy.name, name), what);
  }

  address({ ip, headers }: Entry, isFromHeader: boolean): void {
    this.#addresses.needed += 1;
    if (isFromHeader) this.#addresses.fromHeader += 1;
    else if (ip && headers.get("x-forwarded-for")?.includes(ip) === false) this.#addresses.forwarded += 1;
  }

  noApiKey(policy: Policy): void {
    this.#withoutApiKey.set(policy, (this.#withoutApiKey.get(policy) ?? 0) + 1);
  }

  assigned(): void {
    this.#hasAssignedKey = true;
  }

  noHost(): void {
    this.#lacksHost = true;
  }

  warnings({ routes, ipHeader }: Config, assumed: { host: string; classes: object | undefined }): string[] {
    const warnings = [...this.#keyed].flatMap(([policy, total]) => [
      ...policy.keyParts.flatMap((part) => this.#missingPart(policy, part, total)),
      ...(policy.limitsModels
        ? [
            `Policy ${policy.name}: models is applied only to a model in the path, because the log has no bodies.`,
          ]
        : []),
      ...(policy.classFrom?.part
        ? [
            `Policy ${policy.name}: its class comes from ${policy.classFrom.part.name}, which the log does not give.`,
          ]
        : []),
      ...(policy.classes.size > 0 && !policy.classFrom && !assumed.classes
        ? [`Policy ${policy.name}: no key has a class assigned. Give assignments with --classes.`]
        : []),
      ...(waitsForSlots(policy)
        ? [
            `Policy ${policy.name}: waiting for a slot is not replayed, so real requests may wait longer or be refused.`,
          ]
        : []),
      ...(policy.hasHistory
        ? [`Policy ${policy.name}: each key begins with nothing used, and has no terms, credit or anchor.`]
        : []),
    ]);
    for (const [{ name }, count] of this.#withoutApiKey)
      warnings.push(
        `Policy ${name} is not applied to ${plural(count, "line")}: it counts by API key, and the log does not say whose API key was sent. If its user field is the customer, give --user-header '$api_key.customer'.`,
      );
    if (assumed.classes && !this.#hasAssignedKey)
      warnings.push(
        "The class file matches no key in the log, so no class from it is applied. Keys have the form NAME:VALUE.",
      );
    warnings.push(...this.#doubtfulAddresses(ipHeader));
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

  #doubtfulAddresses(ipHeader: string): string[] {
    const { needed, fromHeader, forwarded } = this.#addresses;
    if (forwarded > needed / 2)
      return [
        "Most lines have X-Forwarded-For, so $ip may be a proxy's address. To key by that field, set ip_header: x-forwarded-for.",
      ];
    // Cloudflare's own header holds the connecting address, which is what a log has.
    return needed > 0 && fromHeader === 0 && ipHeader !== "cf-connecting-ip"
      ? [
          `The ip_header, ${ipHeader}, is not in the log, so $ip is the logged address, which may be a proxy's.`,
        ]
      : [];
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
