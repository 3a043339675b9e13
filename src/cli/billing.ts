/** `weir terms`, `anchor` and `forget`: what an operator sets on one key. */
import type { TermsChange, Usage } from "../answers.ts";
import type { Terms } from "../client/admin.ts";
import { spreadText, termsText, timeText } from "../client/words.ts";
import { reportedName } from "../config/limit.ts";
import { canAsk, confirm } from "./confirm.ts";
import { EXIT, Failure } from "./failure.ts";
import { timeOf } from "./keys.ts";
import { figureOf, type Limits, limitsIn } from "./limit-facts.ts";
import { namedKey } from "./named-key.ts";
import type { Output } from "./output.ts";
import type { RemoteOptions } from "./remote.ts";
import { accountLines } from "./usage-lines.ts";

interface TermsOptions extends RemoteOptions {
  /** Each is a figure for the main limit, or NAME=FIGURE. */
  readonly rate: readonly string[];
  readonly burst: readonly string[];
  readonly until?: string;
  readonly remove?: boolean;
}

export async function setTerms(key: string | undefined, options: TermsOptions): Promise<Output> {
  const { rate, burst, remove } = options;
  if (!remove && rate.length + burst.length === 0)
    throw new Failure("Give --rate or --burst, or --remove. weir usage shows a key's terms.", EXIT.usage);
  const { admin, subject, report } = await namedKey(key, options);
  const limits = limitsIn(await admin.config());
  const change = await admin.setTerms(subject, remove ? null : termsIn(options, limits));
  return report(change, { data: change, lines: termsLines(change, limits) });
}

/** `written` is a time, `now` or `none`. */
export async function setAnchor(
  key: string | undefined,
  written: string,
  options: RemoteOptions,
): Promise<Output> {
  const { admin, subject, report } = await namedKey(key, options);
  const anchor = written === "none" ? null : written === "now" ? new Date().toISOString() : written;
  const change = await admin.setAnchor(subject, anchor);
  const course = change.anchor ? `run from ${timeText(change.anchor)}` : "follow the config";
  const line =
    change.changed === false
      ? `Nothing changed. The periods of ${change.key} already ${course}${anchor ? ", so one begins at that time" : ""}.`
      : `The periods of ${change.key} ${course}.`;
  return report(change, { data: change, lines: [line] });
}

export async function forget(
  key: string | undefined,
  options: RemoteOptions & { yes?: boolean },
): Promise<Output> {
  const { admin, subject, report } = await namedKey(key, options);
  const limits = limitsIn(await admin.config());
  if (!options.yes && canAsk()) {
    const held = accountLines(await admin.usage(subject), limits);
    if (!(await confirm(held, "Erase this key? You cannot undo that.")))
      throw new Failure("Nothing was erased.");
  }
  const change = await admin.forget(subject);
  const { erased, known, policy } = change;
  if (known === false)
    return report(change, {
      data: change,
      lines: [`Nothing was erased, because the policy ${policy} held nothing for ${change.key}.`],
    });
  const lines = [`${change.key} is forgotten under the policy ${policy}. Its class and API keys stay.`];
  // Weir 0.2.0 does not say what it erased.
  if (erased && hasBooks(erased))
    lines.push("This was erased:", "", ...accountLines({ ...erased, class: null }, limits));
  else if (erased) lines.push("It had no history, credit, terms or anchor to erase.");
  return report(change, { data: change, lines });
}

function hasBooks({ terms, anchor, grants, limits }: Usage): boolean {
  const isUsed = limits.some(({ credit, periods }) => credit > 0 || periods.some(({ used }) => used > 0));
  return isUsed || terms !== null || anchor !== null || grants.length > 0;
}

/** Weir 0.2.0 does not send `replaced`, so only null means that there were no terms. */
function termsLines(change: TermsChange, limits: Limits): string[] {
  const { key, policy, terms, replaced } = change;
  const [said, before] = [terms, replaced].map(
    (each) => each && termsText(each, (name) => limits.get(reportedName(policy, name))?.unit),
  );
  if (said === before)
    return [
      said
        ? `Nothing changed. ${key} already had these terms: ${said}.`
        : `Nothing changed. ${key} had no terms in force to remove.`,
    ];
  return [
    `${key} has ${said ? `these terms: ${said}` : "no terms of its own"}. ${spreadText(change)}`,
    ...(before ? [`${said ? "They replaced these terms" : "These terms were removed"}: ${before}.`] : []),
  ];
}

function termsIn(options: TermsOptions, limits: Limits): Terms {
  const numbers = new Map<string, Terms>();
  for (const field of ["rate", "burst"] as const)
    for (const written of options[field]) {
      const at = written.indexOf("=");
      const name = written.slice(0, Math.max(0, at));
      const reported = reportedName(options.policy ?? "default", name);
      const figure = figureOf(written.slice(at + 1), reported, limits.get(reported));
      numbers.set(name, { ...numbers.get(name), [field]: figure });
    }
  const named = [...numbers].filter(([name]) => name !== "");
  return {
    ...numbers.get(""),
    limits: Object.fromEntries(named),
    until: options.until && timeOf(options.until),
  };
}
