/** Keeps the secrets of `upstream_headers` from the client, when the upstream repeats one in a reply's header. */
import type { Route } from "../config/model.ts";

/** A shorter secret could be part of any header by chance, so it counts only as a separate word. */
const MIN_SUBSTRING_LENGTH = 8;
const BETWEEN_WORDS = /[\s,;:="'&?]+/;

/** Removes each header whose value holds a secret that this route sends. `secret` looks a secret up by its name. */
export function dropEchoedSecrets(headers: Headers, route: Route, secret: (name: string) => string): void {
  if (route.upstreamHeaders.size === 0) return;
  const spellings = [...route.upstreamHeaders.values()]
    .flat()
    .flatMap((piece) => (piece.kind === "secret" ? spellingsOf(secret(piece.name)) : []));
  if (spellings.length === 0) return;

  const isClean = (value: string): boolean => !spellings.some((spelling) => holds(value, spelling));
  // Each cookie is a header of its own, but they can only be deleted together.
  const cleanCookies = headers.getSetCookie().filter(isClean);
  const echoing = new Set([...headers].filter(([, value]) => !isClean(value)).map(([name]) => name));
  for (const name of echoing) headers.delete(name);
  if (echoing.has("set-cookie")) for (const cookie of cleanCookies) headers.append("set-cookie", cookie);
}

/** The secret as it is, and as it would be written in a URL. */
function spellingsOf(secret: string): string[] {
  const text = secret.trim().toWellFormed();
  return text ? [text, encodeURI(text), encodeURIComponent(text)] : [];
}

function holds(value: string, secret: string): boolean {
  if (!value.includes(secret)) return false;
  return secret.length >= MIN_SUBSTRING_LENGTH || value.split(BETWEEN_WORDS).includes(secret);
}
