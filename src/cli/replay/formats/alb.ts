/** The access log of an AWS Application Load Balancer. AWS adds new fields at the end. */
import { type Entry, entryOf, type Skip } from "../entry.ts";
import { timeOf } from "./time.ts";
import { headersOf, integer, QUOTED, requestLine, unescaped } from "./values.ts";

const START = /^(?:https?|h2|grpcs|wss?)\s+\S+\s+app\//;
const FIELD = new RegExp(String.raw`${QUOTED}|\S+`, "g");
const AT = { end: 1, client: 3, status: 8, targetStatus: 9, bytes: 10, request: 12, agent: 13, start: 21 };

/** Undefined for a line in another format. */
export function readAlb(line: string): Entry | Skip | undefined {
  if (!START.test(line)) return undefined;
  const fields = Array.from(line.matchAll(FIELD), ([bare, quoted]) => unescaped(quoted ?? bare));
  return entryOf({
    atMs: timeOf(fields[AT.start]) || timeOf(fields[AT.end]),
    // Its target is a whole URL.
    ...requestLine(fields[AT.request]),
    host: undefined,
    // An IPv6 address has no brackets to set it off from the port.
    ip: fields[AT.client]?.replace(/:\d+$/, ""),
    status: integer(fields[AT.targetStatus]) ?? integer(fields[AT.status]),
    requestBytes: integer(fields[AT.bytes]),
    headers: headersOf([["user-agent", fields[AT.agent]]]),
  });
}
