/** Compares the next config with the running one, and finds changes that would strand what Weir has stored. */
import type { PolicyView } from "../../answers.ts";
import { quote } from "../../config/problems.ts";
import { limitsIn } from "../limit-facts.ts";
import { type DoctorCheck, type Finding, findingsOf } from "./check.ts";

const { ok, warn, fail } = findingsOf("config");

const MOVE_ADVICE = "Undo that, or export the usage first and set credit and terms again after the deploy.";

export const changes: DoctorCheck = {
  name: "config",
  async run({ config, next }) {
    if (!next) return [];
    const findings = config.policies.flatMap((running) =>
      policyFindings(
        running,
        next.config.policies.find(({ name }) => name === running.name),
      ),
    );
    return findings.length > 0
      ? findings
      : [ok(`${next.path} strands no credit, terms, classes or history.`)];
  },
};

function policyFindings(running: PolicyView, next: PolicyView | undefined): Finding[] {
  const policy = `The policy ${quote(running.name)}`;
  const stored = [
    ...(running.hasHistory ? ["credit", "history"] : []),
    ...(takesTerms(running) ? ["terms"] : []),
  ];
  const keyed = [...stored, ...(running.classResolver === "kv" ? ["class assignments"] : [])];
  if (!next) return [stranding(`${policy} is renamed or removed`, keyed)];

  const findings: Finding[] = [];
  if (keyingText(running) !== keyingText(next))
    findings.push(
      stranding(`${policy} counts by ${keyingText(next)} in place of ${keyingText(running)}`, keyed),
    );
  if (running.jurisdiction !== next.jurisdiction) {
    const [from, to] = [running, next].map(({ jurisdiction = "none" }) => jurisdiction);
    findings.push(stranding(`${policy} changes its jurisdiction from ${from} to ${to}`, stored));
  }
  if (takesTerms(running) && !takesTerms(next))
    findings.push(stranding(`${policy} changes its type from ${running.type} to ${next.type}`, stored));
  return [...findings, ...limitFindings(running, next), ...classFindings(running, next)];
}

function limitFindings(running: PolicyView, next: PolicyView): Finding[] {
  const nextLimits = limitsIn({ policies: [next] });
  return [...limitsIn({ policies: [running] }).values()].flatMap(({ name, history, counts }) => {
    const limit = `The limit ${quote(name)}`;
    const books = history ? ["credit", "history"] : [];
    const stored = [...books, ...(takesTerms(running) ? ["terms"] : [])];
    const after = nextLimits.get(name);
    if (!after) return stranding(`${limit} is renamed or removed`, stored);
    if (after.counts !== counts)
      return stranding(`${limit} changes its unit from ${counts} to ${after.counts}`, stored);
    return history && !after.history ? stranding(`${limit} loses history: true`, books) : [];
  });
}

function classFindings(running: PolicyView, next: PolicyView): Finding[] {
  const findings = running.classes
    .filter(({ name }) => !next.classes.some((each) => each.name === name))
    .map(({ name }) =>
      fail(
        `The class ${quote(name)} of the policy ${quote(running.name)} is renamed or removed, which would strand the keys that are assigned to it.`,
        "Keep the class until its keys have another. weir class list shows them.",
      ),
    );
  if (running.classResolver === "kv" && next.classes.length > 0 && next.classResolver !== "kv")
    findings.push(
      fail(
        `The policy ${quote(running.name)} stops reading classes from KV, which would strand its class assignments.`,
        "Make sure that the new resolver knows them. weir class list shows them.",
      ),
    );
  return findings;
}

/** A change to something that stores only counts is a warning. */
function stranding(change: string, stored: readonly string[]): Finding {
  if (stored.length === 0)
    return warn(`${change}, so its counts start again.`, "No credit, terms or history depend on it.");
  return fail(`${change}, which would strand its ${new Intl.ListFormat("en").format(stored)}.`, MOVE_ADVICE);
}

function takesTerms({ type }: PolicyView): boolean {
  return type === "durable" || type === "volatile";
}

/** All that decides how a policy's keys are spelled, the order of the parts included. */
function keyingText({ metadataKeys, secretKeys, ipv6Prefix }: PolicyView): string {
  const partText = (name: string): string =>
    `${name}${name === "$ip" ? ` /${ipv6Prefix}` : ""}${secretKeys.includes(name) ? " (secret)" : ""}`;
  return `[${metadataKeys.map(partText).join(", ")}]`;
}
