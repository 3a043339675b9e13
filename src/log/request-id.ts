/** The ids that tie a client's answer, the upstream's request and the log's lines together. */
import { bytesToHex } from "@noble/hashes/utils.js";

export const REQUEST_ID_HEADER = "weir-request-id";

const ID_DIGITS = 16;
/** Random bytes are drawn for this many ids at once, because each draw is a call into the runtime. */
const IDS_PER_DRAW = 256;

let digits = "";
let usedDigits = 0;

/** `req_` and 16 random hex digits. Call it only during a request, since a Worker has no randomness at start-up. */
export function newRequestId(): string {
  if (usedDigits === digits.length) {
    digits = bytesToHex(crypto.getRandomValues(new Uint8Array((IDS_PER_DRAW * ID_DIGITS) / 2)));
    usedDigits = 0;
  }
  usedDigits += ID_DIGITS;
  return `req_${digits.slice(usedDigits - ID_DIGITS, usedDigits)}`;
}
