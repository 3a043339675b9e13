/** The common and combined formats of Apache and nginx, with or without a virtual host in front. */
import { type Entry, isoTime, isPlausible, type Skip } from "./entry.ts";

const QUOTED = String.raw`"([^"\\]*(?:\\.[^"\\]*)*)"`;
const LINE = new RegExp(
  String.raw`^([^[]{1,1024})\[([^\]]{1,64})\]\s+${QUOTED}(?:\s+(\S+))?(?:\s+\S+\s+${QUOTED}\s+${QUOTED})?`,
);
const REQUEST = /^([A-Z-]{1,32}) +(\S.*?)(?: +HTTP\/[\d.]+)?$/;
const TIME = /^(\d\d?)\/([a-z]{3})\/(\d{4})[: ](\d\d:\d\d:\d\d(?:\.\d+)?)(?: ([+-]\d\d):?(\d\d))?$/i;
const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

export function readCombined(line: string): Entry | Skip {
  const [, who = "", time = "", request = "", status, referer, agent] = LINE.exec(line) ?? [];
  const fields = who.trim().split(/(?<!,)\s+/);
  if (fields.length < 3) return "format";
  const atMs = timeOf(time);
  if (!isPlausible(atMs)) return "time";
  const [, method, target] = REQUEST.exec(unescaped(request)) ?? [];
  if (!method || !target) return "request";

  // The identity field is always "-", which tells a virtual host from a user name with a space in it.
  const host = fields.length > 3 && fields[1] !== "-" ? fields.shift() : undefined;
  const [ip, , ...user] = fields;
  const headers = new Map([
    ["referer", given(referer)],
    ["user-agent", given(agent)],
  ]);
  return {
    atMs,
    method,
    host,
    target,
    ip,
    user: given(user.join(" ")),
    status: Number(status) || undefined,
    headers,
  };
}

/** A time with no offset is taken as UTC. */
function timeOf(text: string): number {
  const [, day = "", name = "", year, clock, hours = "+00", minutes = "00"] = TIME.exec(text) ?? [];
  if (!year) return isoTime(text);
  const month = MONTHS.indexOf(name.toLowerCase()) + 1;
  return isoTime(
    `${year}-${String(month).padStart(2, "0")}-${day.padStart(2, "0")}T${clock}${hours}:${minutes}`,
  );
}

function given(field: string | undefined): string | undefined {
  return field === undefined || field === "-" || field === '""' ? undefined : unescaped(field);
}

/** Both servers write a byte that is not plain ASCII as \xNN. Apache writes a quote as \". */
function unescaped(text: string): string {
  if (!text.includes("\\")) return text;
  return text.replace(
    /((?:\\x[\da-f]{2})+)|\\(["\\])/gi,
    (_all, bytes?: string, char?: string) =>
      char ?? Buffer.from(bytes?.replaceAll("\\x", "") ?? "", "hex").toString(),
  );
}
