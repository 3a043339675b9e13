/** `weir terms`, `credit`, `anchor` and `forget`: what an operator sets on one key. */
import type { Terms } from "../client/admin.ts";
import { amountText, spreadText, termsText, timeText } from "../client/words.ts";
import { reportedName } from "../config/limit.ts";
import type { LimitStatus } from "../types.ts";
import { EXIT, Failure } from "./failure.ts";
import { timeOf } from "./keys.ts";
import type { Output } from "./output.ts";
import { bareKeyNote, connect, type RemoteOptions, subjectOf } from "./remote.ts";
import { limitsIn } from "./usage.ts";

/** Takes a name under `limits`, or none. */
type UnitOf = (name: string) => LimitStatus["unit"];

interface TermsOptions extends RemoteOptions {
  /** Each is a figure for the main limit, or NAME=FIGURE. */
  readonly rate: readonly string[];
  readonly burst: readonly string[];
  readonly until?: string;
  readonly remove?: boolean;
}

export async function setTerms(key: string | undefined, options: TermsOptions): Promise<Output> {
  const { policy = "default", rate, burst, remove } = options;
  if (!remove && rate.length + burst.length === 0)
    throw new Failure("Give --rate or --burst, or --remove. weir usage shows a key's terms.", EXIT.usage);
  const admin = connect(options);
  const limits = limitsIn(await admin.config());
  const unitOf: UnitOf = (name) => limits.get(reportedName(policy, name))?.unit;
  const change = await admin.setTerms(subjectOf(key, options), remove ? null : termsIn(options, unitOf));
  const said = change.terms && termsText(change.terms, unitOf);
  const line = `${change.key} has ${said ? `these terms: ${said}` : "no terms of its own"}. ${spreadText(change)}`;
  return { data: change, lines: [line, ...bareKeyNote(key, options)] };
}

export async function addCredit(
  key: string | undefined,
  amount: string,
  options: RemoteOptions & { limit?: string; id?: string },
): Promise<Output> {
  const { policy = "default", limit, id } = options;
  if (!id)
    throw new Failure("Give --id, such as the payment's id, so that a repeat adds nothing.", EXIT.usage);
  const admin = connect(options);
  const unit = limitsIn(await admin.config()).get(reportedName(policy, limit ?? ""))?.unit;
  const data = await admin.addCredit(subjectOf(key, options), { limit, amount: figureOf(amount, unit), id });
  return {
    data,
    lines: [`The credit is now ${amountText(data.credit, unit)}.`, ...bareKeyNote(key, options)],
  };
}

/** `written` is a time, `now` or `none`. */
export async function setAnchor(
  key: string | undefined,
  written: string,
  options: RemoteOptions,
): Promise<Output> {
  const anchor = written === "none" ? null : written === "now" ? new Date().toISOString() : written;
  const change = await connect(options).setAnchor(subjectOf(key, options), anchor);
  const line = `The periods of ${change.key} ${change.anchor ? `run from ${timeText(change.anchor)}` : "follow the config"}.`;
  return { data: change, lines: [line, ...bareKeyNote(key, options)] };
}

export async function forget(key: string | undefined, options: RemoteOptions): Promise<Output> {
  const change = await connect(options).forget(subjectOf(key, options));
  const line = `${change.key} is forgotten under the policy ${change.policy}. Its class and API keys stay.`;
  return { data: change, lines: [line, ...bareKeyNote(key, options)] };
}

function termsIn(options: TermsOptions, unitOf: UnitOf): Terms {
  const numbers = new Map<string, Terms>();
  for (const field of ["rate", "burst"] as const)
    for (const written of options[field]) {
      const at = written.indexOf("=");
      const name = written.slice(0, Math.max(0, at));
      numbers.set(name, { ...numbers.get(name), [field]: figureOf(written.slice(at + 1), unitOf(name)) });
    }
  const named = [...numbers].filter(([name]) => name !== "");
  return {
    ...numbers.get(""),
    limits: Object.fromEntries(named),
    until: options.until && timeOf(options.until),
  };
}

/** Money and `unlimited` stay text, for Weir to read. */
function figureOf(written: string, unit: LimitStatus["unit"]): number | string {
  // Unquoted, $25 reaches the command as 5.
  if (unit === "money" && !/^-?\$|^unlimited$/.test(written))
    throw new Failure("This limit counts money. Write it in single quotes, as in '$20'.", EXIT.usage);
  return /^-?\d+(_\d+)*$/.test(written) ? Number(written.replaceAll("_", "")) : written;
}
