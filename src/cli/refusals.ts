/** The part of `weir inspect` that lists a key's recent refusals. */
import type { Refusal } from "../answers.ts";
import type { WeirError } from "../client/errors.ts";
import { countText, reasonText } from "../client/words.ts";
import type { NamedKey } from "./named-key.ts";
import { columns, plural } from "./output.ts";

const LISTED = 10;

interface Listing {
  /** Absent if they could not be read. */
  readonly refusals?: readonly Refusal[];
  readonly lines: readonly string[];
  readonly notes: readonly string[];
}

/** Never throws, because the rest of an inspection is useful without the metrics. */
export async function recentRefusals({ admin, subject }: NamedKey): Promise<Listing> {
  try {
    const { source, refusals } = await admin.refusals(subject);
    const where = source === "isolate" ? ", in the isolate that answered" : "";
    if (refusals.length === 0)
      return {
        refusals,
        lines: ["", `No refusals in the last hour${where}. The latest can take a minute to appear.`],
        notes: [],
      };
    const total = refusals.reduce((sum, { count }) => sum + count, 0);
    const older = refusals.slice(LISTED);
    const lines = [
      "",
      `${plural(total, "refusal")} in the last hour${where}:`,
      ...columns(
        [["Time", "Policy", "Limit", "Reason", "Count"], ...refusals.slice(0, LISTED).map(cellsOf)],
        4,
      ),
      ...(older.length > 0 ? [`To see ${plural(older.length, "more row")}, add --json.`] : []),
    ];
    return { refusals, lines, notes: [] };
  } catch (error) {
    const { status, message } = error as WeirError;
    // Weir 0.2.0 has no such route.
    return { lines: [], notes: status === 404 ? [] : [`The key's refusals could not be read. ${message}`] };
  }
}

function cellsOf({ at, policy, limit, reason, count }: Refusal): string[] {
  return [`${at.slice(11, 16)} UTC`, policy, limit ?? "-", reasonText(reason), countText(count)];
}
