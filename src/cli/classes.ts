/** `weir class`. */
import type { PolicyView } from "../answers.ts";
import { spreadText } from "../client/words.ts";
import { type KeyPart, keyPart } from "../config/key-part.ts";
import { quote } from "../config/problems.ts";
import { didYouMean } from "../config/validation.ts";
import type { Keying } from "../policy/unique-key.ts";
import { readClassFile } from "./class-file.ts";
import { Failure } from "./failure.ts";
import { namedKey } from "./named-key.ts";
import { columns, type Output, plural } from "./output.ts";
import { allPages, bareKeyNote, connect, type RemoteOptions } from "./remote.ts";
import { writeAll } from "./write-all.ts";

export async function setClass(
  key: string | undefined,
  name: string | null,
  options: RemoteOptions,
): Promise<Output> {
  const { admin, subject, report } = await namedKey(key, options);
  const change = await admin.setClass(subject, name);
  const lines = [
    change.removed === false
      ? `Nothing changed. ${change.key} had no class assigned.`
      : `${change.key} ${name === null ? "has no class assigned" : `is in the class ${name}`}. ${spreadText(change)}`,
  ];
  if (change.overridden) lines.push("The key has an override, which wins over any class.");
  return report(change, { data: change, lines });
}

export async function listClasses(options: RemoteOptions & { prefix?: string }): Promise<Output> {
  const admin = connect(options);
  const pages = await allPages((cursor) => admin.classes({ prefix: options.prefix, cursor }));
  const assignments = pages.flatMap((page) => page.assignments);
  const rows = assignments.map((assignment) => [assignment.key, assignment.class]);
  return {
    data: { assignments },
    lines: rows.length > 0 ? columns([["Key", "Class"], ...rows]) : ["No class is assigned."],
  };
}

/** Nothing is written unless every row is sound. Writing is safe to repeat. */
export async function importClasses(
  path: string,
  options: RemoteOptions & { dryRun?: boolean },
): Promise<Output> {
  const admin = connect(options);
  const { policy: name = "default", dryRun = false } = options;
  const { policies } = await admin.config();
  const policy = policies.find((each) => each.name === name);
  const names = policies.map((each) => each.name);
  if (!policy) throw new Failure(`${quote(name)} is not a policy${didYouMean(name, names)}`);
  const rows = await readClassFile(path, {
    meant: [keyingOf(policy)],
    policies: policies.map(keyingOf),
    classes: policy.classes.map((each) => each.name),
    exact: options.exact,
  });
  if (!dryRun)
    await writeAll(rows, (row) => admin.setClass({ policy: name, key: row.key, exact: true }, row.class));
  return {
    data: { rows: rows.length, imported: dryRun ? 0 : rows.length },
    lines: [
      `${dryRun ? "Would import" : "Imported"} ${plural(rows.length, "assignment")}.`,
      ...(rows.length === 0 ? ["Note: the file has a header, but no rows."] : []),
      ...(policy.metadataKeys.length > 0
        ? rows.flatMap(({ key }) => bareKeyNote(key, options)).slice(0, 1)
        : []),
    ],
  };
}

function keyingOf({ name, metadataKeys, secretKeys, whenMissing, ipv6Prefix }: PolicyView): Keying {
  const part = (each: string, count: number): KeyPart =>
    keyPart(each, count, secretKeys.includes(each), ipv6Prefix);
  return {
    name,
    keyParts: metadataKeys.map((each) => part(each, metadataKeys.length)),
    ipPart: part("$ip", 1),
    whenMissing: whenMissing as Keying["whenMissing"],
  };
}
