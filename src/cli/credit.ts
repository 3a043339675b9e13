/** `weir credit`: adds or removes credit, and says what became of the grant. */
import type { Unit } from "../algorithms/algorithm.ts";
import type { CreditChange } from "../answers.ts";
import { timeText } from "../client/words.ts";
import { reportedName } from "../config/limit.ts";
import { millionthsIn } from "../config/money.ts";
import { quote } from "../config/problems.ts";
import { EXIT, Failure } from "./failure.ts";
import { figureOf, type LimitUnit, limitsIn } from "./limit-facts.ts";
import { type NamedKey, namedKey } from "./named-key.ts";
import type { Output } from "./output.ts";
import type { RemoteOptions } from "./remote.ts";
import { figureText } from "./usage-lines.ts";

interface CreditOptions extends RemoteOptions {
  readonly limit?: string;
  readonly unit?: Unit;
  readonly id?: string;
}

/** The grant that the operator asked for. */
interface Asked {
  /** The limit's name, as in a Decision. */
  readonly name: string;
  readonly amount: number;
  readonly unit: Unit | undefined;
}

export async function addCredit(
  key: string | undefined,
  written: string,
  options: CreditOptions,
): Promise<Output> {
  const { policy = "default", limit, unit, id } = options;
  if (!id)
    throw new Failure("Give --id, such as the payment's id, so that a repeat adds nothing.", EXIT.usage);
  const named = await namedKey(key, options);
  const name = reportedName(policy, limit ?? "");
  const counted = await countedBy(named, name, unit);
  const figure = figureOf(written, name, counted);
  const data = await named.admin.addCredit(named.subject, { limit, unit, amount: figure, id });
  const amount = typeof figure === "number" ? figure : (millionthsIn(figure.trim()) ?? Number.NaN);
  const asked = { name, amount, unit: counted?.counts };
  const said = data.repeated ? repeatOutcome(data, asked, id) : { lines: changeLines(data, asked) };
  // The answer does not spell the key, which the warning needs.
  const spelled = data.known === false ? await named.admin.usage(named.subject).catch(() => {}) : undefined;
  const answer = { policy, key: spelled?.key ?? "", known: data.known };
  return named.report(answer, { data, ...said });
}

/** Finds the limit as Weir will: a quota of the config, or else a retired one. */
async function countedBy(
  { admin, subject }: NamedKey,
  name: string,
  unit: Unit | undefined,
): Promise<LimitUnit | undefined> {
  const live = limitsIn(await admin.config()).get(name);
  if (live?.history && (unit === undefined || unit === live.counts)) return live;
  const counts = unit ?? (await admin.usage(subject)).limits.find((limit) => limit.name === name)?.unit;
  return counts ? { counts, takesMoney: counts === "money" } : undefined;
}

/** Weir 0.2.0 does not send `added`. */
function changeLines({ credit, added }: CreditChange, { amount, unit }: Asked): string[] {
  const balance = figureText(credit, unit);
  if (amount === 0) return [`Nothing was added, because the amount is 0. The credit is still ${balance}.`];
  if (amount < 0 && added === 0)
    return [
      "Nothing was taken off, because this limit has no credit. The id is used up all the same.",
      "weir usage shows where the credit is. For a retired limit whose name is still in use, give --unit.",
    ];
  const lines = [`The credit is now ${balance}.`];
  if (amount < 0 && added > amount)
    lines.push(`Only ${figureText(-added, unit)} was taken off, because that was all the credit.`);
  return lines;
}

/** The same grant again is a safe retry. Another grant under the same id is a mistake. */
function repeatOutcome({ credit, earlier }: CreditChange, asked: Asked, id: string): Omit<Output, "data"> {
  const nothing = `Nothing was ${asked.amount < 0 ? "taken off" : "added"}, because the id ${quote(id)} was already used`;
  const balance = `The credit is still ${figureText(credit, asked.unit)}.`;
  if (!earlier)
    return {
      lines: [`${nothing}. ${balance}`],
      notes: ["Note: Weir 0.2.0 made the earlier grant, so its amount and limit could not be compared."],
    };
  const isSameUnit = !earlier.unit || !asked.unit || earlier.unit === asked.unit;
  if (earlier.limit === asked.name && earlier.amount === asked.amount && isSameUnit)
    return { lines: [`${nothing} for the same grant. ${balance}`] };
  return {
    lines: [`${nothing} for another grant. ${balance}`],
    notes: [
      `The id ${quote(id)} was used at ${timeText(earlier.at)} for ${figureText(earlier.amount, earlier.unit)} under ${earlier.limit}. If this is a new grant, give it a new --id.`,
    ],
    exitCode: EXIT.invalid,
  };
}
