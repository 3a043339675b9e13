/** Makes sure that a command acts on the key that the operator means, and warns if Weir has never heard of that key. */
import type { ConfigView } from "../answers.ts";
import type { AdminClient } from "../client/admin.ts";
import type { WeirError } from "../client/errors.ts";
import { CUSTOMER_PART, customerIn } from "../config/api-keys.ts";
import { valuesIn } from "../config/key-part.ts";
import { quote } from "../config/problems.ts";
import { didYouMean } from "../config/validation.ts";
import { EVERY_KEY } from "../policy/kv.ts";
import type { WrittenSubject } from "../types.ts";
import { Failure } from "./failure.ts";
import type { Output } from "./output.ts";
import { bareKeyNote, connect, isBare, type RemoteOptions, subjectOf } from "./remote.ts";

/** A near name is looked for among the names that contain this many of the first letters. */
const SEARCHED_LETTERS = 3;

/** What an admin answer says about its key. Weir 0.2.0 does not send `known`. */
interface Answered {
  readonly policy: string;
  readonly key: string;
  readonly known?: boolean | undefined;
}

export interface NamedKey {
  readonly admin: AdminClient;
  readonly subject: WrittenSubject;
  /** Adds to a command's output what the operator should know about the key in `answer`. */
  report(answer: Answered | undefined, output: Output): Promise<Output>;
}

/** Another way to read a bare name, and the flags that ask for it. */
interface Reading {
  readonly subject: WrittenSubject;
  readonly flags: string;
}

/** Throws a Failure, before anything is changed, if `key` is no known key but is the name of a known customer. */
export async function namedKey(key: string | undefined, options: RemoteOptions): Promise<NamedKey> {
  const admin = connect(options);
  const subject = subjectOf(key, options);
  const bare = key !== EVERY_KEY && isBare(key, options) ? key : undefined;
  if (bare !== undefined) await refuseNamesake(admin, options.policy ?? "default", bare);
  return {
    admin,
    subject,
    report: async (answer, { lines, notes = [], ...output }) => {
      const spelling = bare === undefined ? [] : bareKeyNote(bare, options);
      const warnings = answer?.known === false ? await unknownKeyWarning(admin, answer) : [];
      return { ...output, lines, notes: [...notes, ...warnings, ...spelling] };
    },
  };
}

/** For a look-up that only informs a command. If Weir rejects it as bad input, the command's own call decides. */
export function unlessRejected(error: WeirError): undefined {
  if (error.status !== 400) throw error;
  return undefined;
}

async function refuseNamesake(admin: AdminClient, policy: string, name: string): Promise<void> {
  const isKnown = async (subject: WrittenSubject): Promise<boolean | undefined> =>
    (await admin.usage(subject).catch(unlessRejected))?.known;
  for (const { subject, flags } of readingsOf(await admin.config(), policy, name)) {
    if (!(await isKnown(subject))) continue;
    if ((await isKnown({ policy, key: name })) !== false) return;
    throw new Failure(
      `Weir knows no key that is just this name, so nothing was done. Did you mean ${flags}?\nTo use the name as a key all the same, give --exact.`,
    );
  }
}

/** A bare name may be the value of the policy's only key part, or a customer under this policy or another. */
function readingsOf({ policies }: ConfigView, policyName: string, name: string): Reading[] {
  const policy = policies.find((each) => each.name === policyName);
  if (!policy) return [];
  const readings: Reading[] = [];
  const [part, ...otherParts] = policy.metadataKeys;
  if (part && part !== CUSTOMER_PART && otherParts.length === 0) {
    const shown = policy.secretKeys.includes(part) ? "VALUE" : name;
    const subject = { policy: policyName, metadata: { [part]: name } };
    readings.push({ subject, flags: `-m ${shellWord(`${part}=${shown}`)}` });
  }
  const counting = [policy, ...policies].find(({ metadataKeys }) => metadataKeys.includes(CUSTOMER_PART));
  if (counting) {
    const flags = [
      ...(counting === policy ? [] : [`--policy ${counting.name}`]),
      `--customer ${shellWord(name)}`,
      ...counting.metadataKeys
        .filter((each) => each !== CUSTOMER_PART)
        .map((each) => `-m ${shellWord(`${each}=VALUE`)}`),
    ];
    readings.push({ subject: { policy: counting.name, customer: name }, flags: flags.join(" ") });
  }
  return readings;
}

function shellWord(text: string): string {
  return /^[\w.@=:/-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** The key is not repeated here, because a bare one may be a secret. */
async function unknownKeyWarning(admin: AdminClient, answer: Answered): Promise<string[]> {
  // The change has been made by now, so a search that fails must not fail the command.
  const hint = await nearNameHint(admin, answer).catch(() => "");
  return [
    `Warning: Weir does not know this key under the policy ${quote(answer.policy)}${hint || "."}`,
    "It had no count, class or API key. Check the spelling and --policy. If the key is new or idle, all is well.",
    "An inline limit, which a program sends with its check, has a separate count that this command does not reach.",
  ];
}

async function nearNameHint(admin: AdminClient, { policy, key }: Answered): Promise<string> {
  const name = nameIn(key);
  if (name === "" || name.startsWith("sha256=")) return "";
  for (const search of new Set([name, [...name].slice(0, SEARCHED_LETTERS).join("")])) {
    const { customers } = await admin.customers({ policy, search });
    const others = customers.map((each) => nameIn(each.key)).filter((other) => other !== name);
    const hint = didYouMean(name, others);
    if (hint) return hint;
  }
  return "";
}

/** The text by which a person knows a key: its customer, or else the value of its first part. */
function nameIn(key: string): string {
  const [first = ""] = key.split(";");
  return customerIn(key) ?? valuesIn(first.slice(first.indexOf(":") + 1)).join(",");
}
