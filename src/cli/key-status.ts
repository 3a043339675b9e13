/**
 * Reads the columns of a CSV file that may mark an API key as dead, such as `enabled` or `revoked_at`. Ignoring one
 * would make dead API keys work again, so each is either obeyed or an error. No error repeats a cell.
 */
import { InputError } from "../policy/unique-key.ts";
import { isNull } from "./csv-file.ts";

const LIVE_WORDS = "enabled?|active|valid";
const DEAD_WORDS =
  "revoked|disabled|deleted|removed|inactive|deactivated|suspended|blocked|banned|expired|archived|cancell?ed|invalid|invalidated|locked|paused|retired|compromised";

// These match a title in lower case, with only its letters.
const LIVE_TITLE = new RegExp(`^(?:(?:api)?key)?(?:is)?(?:${LIVE_WORDS})$`);
const DEAD_TITLE = new RegExp(`^(?:(?:api)?key)?(?:is|date)?(?:${DEAD_WORDS})(?:at|on|date|time)?$`);
const STATUS_TITLE = /^(?:(?:api)?key)?(?:status|state)$/;
const DOUBTFUL_TITLE = new RegExp(
  `^(?!last)(?:.*(?:${LIVE_WORDS}|${DEAD_WORDS}|revo[ck]|disabl|delet|suspen|expir|status|until|terminat|destroy|discard|trash|rotated|leaked|inuse)|(?:is)?(?:live|dead|ttl|ends?|ended|closed)(?:at|on|date|time)?$)`,
);

const YES = /^(?:true|t|yes|y|on|1)$/i;
const NO = /^(?:false|f|no|n|off|0)$/i;
const LIVE_STATUS = new RegExp(`^(?:${LIVE_WORDS}|live|ok)$`, "i");
const DEAD_STATUS = new RegExp(`^(?:${DEAD_WORDS})$`, "i");
/** Year 1 and 1970 are left out, because some databases write them to mean "never". */
const DATE = /^2\d{3}-\d\d-\d\d/;
const UNIX_TIME = /^(\d{10})(?:\d{3})?$/;

export interface StatusColumn {
  readonly at: number;
  readonly title: string;
  /** Returns true if the cell marks its API key as dead, and undefined if that cannot be told. */
  readonly isDead: (cell: string) => boolean | undefined;
  /** What the user can do about a cell that cannot be read. */
  readonly advice: string;
}

export function lettersOf(title: string): string {
  return title.toLowerCase().replace(/[^a-z]/g, "");
}

/** Returns how to read the column with this title, or undefined if it says nothing about an API key's status. */
export function statusColumn(title: string, at: number): StatusColumn | undefined {
  const letters = lettersOf(title);
  if (LIVE_TITLE.test(letters))
    return { at, title, isDead: (cell) => matchOf(cell, NO, YES), advice: "write true or false" };
  if (DEAD_TITLE.test(letters))
    return { at, title, isDead: isMarked, advice: "write true, false or a past date such as 2024-01-31" };
  if (STATUS_TITLE.test(letters)) {
    const isDead = (cell: string): boolean | undefined => matchOf(cell, DEAD_STATUS, LIVE_STATUS);
    return { at, title, isDead, advice: "write active or revoked" };
  }
  if (!DOUBTFUL_TITLE.test(letters)) return undefined;
  const advice = "delete the rows of dead API keys, and then the column";
  return { at, title, isDead: (cell) => (isBlank(cell) ? false : undefined), advice };
}

/** True if any of the columns marks the row as dead. Otherwise, throws an InputError if one of them cannot be read. */
export function isDeadRow(columns: readonly StatusColumn[], cells: readonly string[]): boolean {
  const readings = columns.map(({ at, isDead }) => isDead(cells[at] ?? ""));
  if (readings.includes(true)) return true;
  const unclear = columns[readings.indexOf(undefined)];
  if (!unclear) return false;
  throw new InputError(`may be marked as not in use by the column ${unclear.title}; ${unclear.advice}`);
}

function matchOf(cell: string, dead: RegExp, live: RegExp): boolean | undefined {
  if (dead.test(cell)) return true;
  return live.test(cell) ? false : undefined;
}

/** Reads a column such as `revoked` or `deleted_at`, which holds a flag or a time. */
function isMarked(cell: string): boolean | undefined {
  if (isBlank(cell)) return false;
  const seconds = UNIX_TIME.exec(cell)?.[1];
  const atMs = seconds ? Number(seconds) * 1000 : Date.parse(DATE.exec(cell)?.[0] ?? "");
  return atMs <= Date.now() ? true : matchOf(cell, YES, NO);
}

function isBlank(cell: string): boolean {
  return cell === "" || isNull(cell);
}
