/** How a command reaches a running Weir, and names a key to it. */
import { AdminClient } from "../client/admin.ts";
import type { HttpConnection } from "../client/transport.ts";
import { httpUrl } from "../config/address.ts";
import type { WrittenSubject } from "../types.ts";
import { fetchThroughAccess } from "./access.ts";
import { EXIT, Failure } from "./failure.ts";

export interface RemoteOptions {
  readonly url: string;
  readonly token?: string;
  readonly policy?: string;
  readonly exact?: boolean;
  readonly customer?: string;
  readonly metadata?: readonly (readonly [string, string])[];
}

export function connect(options: RemoteOptions): AdminClient {
  return new AdminClient(connectionOf(options));
}

/** Where Weir is, with the admin token and any Access service token from the environment. */
export function connectionOf({ url, token }: RemoteOptions): HttpConnection {
  if (!httpUrl(url)) throw new Failure("--url must be an http or https URL.", EXIT.usage);
  if (!token) throw new Failure("Give the admin token in WEIR_ADMIN_TOKEN, or with --token.", EXIT.usage);
  return { url, token, fetch: fetchThroughAccess(process.env) };
}

/** Every page of a list, in order. An empty one need not be the last. */
export async function allPages<Page extends { readonly cursor: string | null }>(
  read: (cursor: string | undefined) => Promise<Page>,
): Promise<Page[]> {
  const pages: Page[] = [];
  let cursor: string | undefined;
  do {
    const page = await read(cursor);
    pages.push(page);
    cursor = page.cursor ?? undefined;
  } while (cursor);
  return pages;
}

export function subjectOf(key: string | undefined, options: RemoteOptions): WrittenSubject {
  const { policy, exact, customer, metadata = [] } = options;
  if ((key === undefined) === (metadata.length === 0 && customer === undefined))
    throw new Failure("Give either a key, or --customer or --metadata.", EXIT.usage);
  const values = (name: string): string[] =>
    metadata.flatMap(([each, value]) => (each === name ? value : []));
  return key === undefined
    ? { policy, customer, metadata: Object.fromEntries(metadata.map(([name]) => [name, values(name)])) }
    : { policy, key, exact };
}

/** True for a key with no NAME: in front. That is right for checks that send it, and a likely slip for anyone else. */
export function isBare(key: string | undefined, { exact }: RemoteOptions): boolean {
  return !exact && key !== undefined && key !== "default" && !key.includes(":");
}

/** The note does not repeat the key, which may be a secret. */
export function bareKeyNote(key: string | undefined, options: RemoteOptions): string[] {
  if (!isBare(key, options)) return [];
  return [
    "Note: the key has no NAME: in front, so it was used exactly as written. The gateway's keys have the form NAME:VALUE.",
  ];
}
