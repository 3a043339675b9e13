/**
 * Keeps a quota's figures in the unit that they were counted in. If a limit changes from requests to money, 50,000
 * requests of credit must not become $0.05. So the old quota is retired: the ledger renames it from `monthly` to
 * `monthly~requests`, with its periods, grants and terms, and the limit starts afresh. If the limit goes back to
 * requests, that quota gets its name back. No name in a config can contain `~`.
 */
import type { Limit, Unit } from "../algorithms/algorithm.ts";
import type { Quota, StoredGrant } from "./billing.ts";
import type { Draft, Ledger } from "./ledger.ts";

const SEPARATOR = "~";

/** The limit's name in the config, from its name in the ledger. */
export function configuredName(ledgerName: string): string {
  return ledgerName.split(SEPARATOR)[0] as string;
}

/** The ledger's name for the quota that counts this limit in its unit, whether or not that quota is retired. */
export function ledgerNameOf({ quotas }: Ledger, { name, unit }: Limit): string {
  const countedUnit = quotas?.find(({ limit }) => limit.name === name)?.limit.unit;
  return unit && countedUnit && unit !== countedUnit ? retiredName(name, unit) : name;
}

/** Makes the limit's name stand for a quota in the limit's unit. Returns true if a quota was retired for that. */
export function followUnit(draft: Draft, { name, unit }: Limit): boolean {
  const quota = unit && draft.quotas?.find(({ limit }) => limit.name === name);
  if (!quota || quota.limit.unit === unit) return false;
  if (quota.limit.unit) {
    rename(draft, name, retiredName(name, quota.limit.unit));
    rename(draft, retiredName(name, unit), name);
    return true;
  }
  // Release 0.2.0 stored no unit, so its quota takes the first one that it meets.
  const withUnit: Quota = { ...quota, limit: { ...quota.limit, unit } };
  draft.quotas = draft.quotas?.map((each) => (each === quota ? withUnit : each));
  return false;
}

function retiredName(name: string, unit: Unit): string {
  return name + SEPARATOR + unit;
}

function rename(draft: Draft, from: string, to: string): void {
  const renamed = <Named extends { readonly name: string }>(named: Named): Named =>
    named.name === from ? { ...named, name: to } : named;
  const renamedGrant = (grant: StoredGrant): StoredGrant => {
    const [idDigest, atMs, amount, name, id] = grant;
    return name === from ? [idDigest, atMs, amount, to, id] : grant;
  };
  const { quotas, archive, terms } = draft;
  draft.quotas = quotas?.map((quota) => ({
    ...quota,
    limit: renamed(quota.limit),
    period: renamed(quota.period),
  }));
  if (terms) draft.terms = { ...terms, limits: terms.limits.map(renamed) };
  if (archive)
    draft.archive = {
      ...archive,
      closed: archive.closed.map(renamed),
      creditIds: archive.creditIds.map(renamedGrant),
    };
}
