/** `weir key`: the API keys of a running Weir. */
import { text } from "node:stream/consumers";
import type { ApiKey, ConfigView, IssuedKey } from "../answers.ts";
import type { AdminClient } from "../client/admin.ts";
import { spreadText } from "../client/words.ts";
import { durationMs } from "../config/duration.ts";
import { hasExpired } from "../keys/authenticate.ts";
import { KEY_ID, type KeyReference } from "../keys/id.ts";
import { EXIT, Failure } from "./failure.ts";
import { columns, type Output } from "./output.ts";
import { allPages, connect, type RemoteOptions } from "./remote.ts";

const LARGEST_PAGE = 1000;

interface KeyOptions extends RemoteOptions {
  readonly name?: string;
  readonly tag: readonly (readonly [string, string])[];
  readonly expires?: string;
}

interface CreateOptions extends KeyOptions {
  readonly class?: string;
}

export async function createKey(given: string | undefined, options: CreateOptions): Promise<Output> {
  const customer = given ?? options.customer;
  if (customer === undefined || (given !== undefined && options.customer !== undefined))
    throw new Failure("Give one customer.", EXIT.usage);
  const admin = connect(options);
  // Asked first, so that nothing can fail between issuing the secret and showing it.
  const config = await admin.config();
  const key = await admin.createKey({
    customer,
    name: options.name,
    tags: Object.fromEntries(options.tag),
    expires: options.expires && timeOf(options.expires),
    class: options.class,
  });
  return {
    data: key,
    lines: [...detailsOf(key), "The secret is shown only this once.", ...unusedNote(config)],
  };
}

export async function listKeys(options: RemoteOptions): Promise<Output> {
  const admin = connect(options);
  const pages = await allPages((cursor) =>
    admin.keys({ customer: options.customer, cursor, limit: LARGEST_PAGE }),
  );
  const keys = pages.flatMap((page) => page.keys);
  keys.sort((a, b) => a.customer.localeCompare(b.customer) || a.created.localeCompare(b.created));
  const rows = keys.map((key) => [
    key.id,
    key.customer,
    key.name ?? "",
    tagsText(key),
    key.created,
    expiryText(key),
    key.hint ?? "",
  ]);
  const titles = ["Id", "Customer", "Name", "Tags", "Created", "Expires", "Hint"];
  const none =
    options.customer === undefined
      ? "No API key is listed."
      : "No API key is listed for this customer. Check the spelling.";
  return { data: { keys }, lines: keys.length > 0 ? columns([titles, ...rows]) : [none] };
}

export async function findKey(given: string, options: RemoteOptions): Promise<Output> {
  const key = await requireKey(connect(options), await referenceTo(given));
  return { data: key, lines: detailsOf(key) };
}

export async function updateKey(given: string, options: KeyOptions): Promise<Output> {
  const { name, tag, expires } = options;
  if (name === undefined && expires === undefined && tag.length === 0)
    throw new Failure("Give at least one of --name, --tag and --expires.", EXIT.usage);
  const admin = connect(options);
  const before = await requireKey(admin, await referenceTo(given));
  const absent = tag.find(([each, value]) => value === "" && !Object.hasOwn(before.tags, each));
  if (absent) throw new Failure(`The API key has no tag ${absent[0]} to remove. Nothing was changed.`);
  const tags = Object.entries({ ...before.tags, ...Object.fromEntries(tag) }).filter(([, value]) => value);
  const key = await admin.updateKey({
    id: before.id,
    name: name === "" ? null : name,
    tags: tag.length > 0 ? Object.fromEntries(tags) : undefined,
    expires: expires === "never" ? null : expires && timeOf(expires),
  });
  return { data: key, lines: [...detailsOf(key), `The API key is updated. ${spreadText(key)}`] };
}

export async function revokeKey(given: string, options: RemoteOptions): Promise<Output> {
  const data = await connect(options).revokeKey(await referenceTo(given));
  if (!data.revoked)
    throw new Failure("Weir knows no such API key, or it was already revoked. It cannot be imported later.");
  return {
    data,
    lines: [
      `The API key is revoked. ${spreadText(data)}`,
      "To stop its customer everywhere at once, use weir block.",
    ],
  };
}

/** A duration counts from now. Anything else is for Weir to read as a time. */
export function timeOf(written: string): string {
  const time = new Date(Date.now() + (durationMs(written) ?? Number.NaN));
  return Number.isNaN(time.getTime()) ? written : time.toISOString();
}

/** `given` is an id or a secret. `-` reads it from standard input, which keeps it out of the shell's history. */
async function referenceTo(given: string): Promise<KeyReference> {
  const written = (given === "-" ? await text(process.stdin) : given).trim();
  if (written === "") throw new Failure("Give an API key's id or its secret.", EXIT.usage);
  return KEY_ID.test(written) ? { id: written } : { secret: written };
}

async function requireKey(admin: AdminClient, reference: KeyReference): Promise<ApiKey> {
  const { key, revoked } = await admin.findKey(reference);
  if (key) return key;
  throw new Failure(
    revoked
      ? "This API key was revoked."
      : "Weir knows no such API key. A new one can take a minute to be found.",
  );
}

/** A new API key is shown with its secret, and any other with its hint and date. */
function detailsOf({ secret = "", ...key }: IssuedKey): string[] {
  const rows = [
    ["Secret", secret],
    ["Id", key.id],
    ["Customer", key.customer],
    ["Name", key.name ?? ""],
    ["Hint", secret ? "" : (key.hint ?? "")],
    ["Tags", tagsText(key)],
    ["Class", key.class ?? ""],
    ["Created", secret ? "" : key.created],
    ["Expires", expiryText(key)],
  ];
  return columns(rows.filter(([, value]) => value));
}

function expiryText({ expires }: ApiKey): string {
  return `${expires ?? ""}${hasExpired(expires, Date.now()) ? " (expired)" : ""}`;
}

function tagsText({ tags }: ApiKey): string {
  return Object.entries(tags)
    .map(([name, value]) => `${name}=${value}`)
    .join(" ");
}

export function unusedNote({ policies }: ConfigView): string[] {
  return policies.some(({ usesApiKey }) => usesApiKey)
    ? []
    : ["Note: no policy asks for an API key yet. To require one, set metadata_keys: [$api_key.customer]."];
}
