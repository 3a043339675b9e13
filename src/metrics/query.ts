/** Reads data points back through Analytics Engine's SQL API. */
import * as z from "zod";
import type { BusyKey, RecentRefusals, Traffic } from "../answers.ts";
import { readHead } from "../http/streams.ts";
import { OTHER_KEYS } from "./recorder.ts";
import { refusalsIn, type Whose } from "./refusals.ts";
import { FIGURES, LABELS } from "./row.ts";
import { LISTED_KEYS, type Range, spanOf, type TrafficSource } from "./traffic.ts";

const TIMEOUT_MS = 15_000;
/** Newest first, so that a range with more rows than this loses its oldest steps. */
const MAX_ROWS = 10_000;
/** Over 800 bytes for each of those rows. */
const MAX_REPLY_BYTES = 8 * 1024 * 1024;
const MAX_ERROR_BYTES = 4096;

interface Credentials {
  readonly accountId: string;
  /** Needs the permission Account Analytics Read. */
  readonly token: string;
  readonly dataset: string;
}

// The API writes 64-bit integers as text.
const figure = z.coerce.number();
// A column that an earlier release did not write reads as empty, or as 0.
const limitName = z.string().default("");
const subject = { policy_name: z.string(), class_name: z.string(), requests: figure };
const seriesRow = z.object({
  ...subject,
  at_s: figure,
  decision: z.string(),
  reason: z.string(),
  rate_source: z.string(),
  failures: figure,
  passed_on: figure,
  limit_name: limitName,
  upstream_failures: figure.default(0),
});
const refusalRow = z.object({
  at_s: figure,
  policy_name: z.string(),
  unique_key: z.string(),
  limit_name: limitName,
  reason: z.string(),
  requests: figure,
});
const keyRow = z.object({ ...subject, unique_key: z.string() });

const keyIn = (row: z.infer<typeof keyRow>): Omit<BusyKey, "requests"> => ({
  policy: row.policy_name,
  class: row.class_name,
  key: row.unique_key,
});

const label = (name: (typeof LABELS)[number]): string => `blob${LABELS.indexOf(name) + 1}`;
/** A point that survives sampling stands for `_sample_interval` of them. */
const total = (name: (typeof FIGURES)[number]): string =>
  `SUM(_sample_interval * double${FIGURES.indexOf(name) + 1})`;

const stepColumn = (stepMs: number): string =>
  `intDiv(toUInt32(timestamp), ${stepMs / 1000}) * ${stepMs / 1000} AS at_s`;

/**
 * A condition that every key with this part meets. The SQL API has no parameters, so any character that could mean
 * something in SQL becomes a wildcard. The caller must drop the further keys that this lets through.
 */
function mayHavePart(part: string): string {
  const pattern = part.replace(/[^\p{L}\p{N}_$.:=@/, -]+/gu, "%");
  return `(${label("key")} LIKE '%${pattern}' OR ${label("key")} LIKE '%${pattern};%')`;
}

export class AnalyticsEngine implements TrafficSource {
  readonly #credentials: Credentials;

  constructor(credentials: Credentials) {
    this.#credentials = credentials;
  }

  /** Throws an Error whose message is fit to show an operator. */
  async traffic(range: Range, policy: string | undefined, nowMs: number): Promise<Traffic> {
    const dataset = this.#checkedDataset();
    if (policy !== undefined && !/^[\w-]+$/.test(policy))
      throw new Error("That is not the name of a policy.");

    const span = spanOf(range, nowMs);
    const columns = `${label("policy")} AS policy_name, ${label("class")} AS class_name, ${total("requests")} AS requests`;
    const from = `FROM ${dataset} WHERE timestamp >= toDateTime(${span.fromMs / 1000})${policy ? ` AND index1 = '${policy}'` : ""}`;
    const topKeys = (condition: string): Promise<z.infer<typeof keyRow>[]> =>
      this.#select(
        keyRow,
        `SELECT ${label("key")} AS unique_key, ${columns}
        ${from} AND ${label("key")} != '${OTHER_KEYS}'${condition}
        GROUP BY unique_key, policy_name, class_name ORDER BY requests DESC LIMIT ${LISTED_KEYS}`,
      );
    const [series, refused, busiest] = await Promise.all([
      this.#select(
        seriesRow,
        `SELECT ${stepColumn(span.stepMs)}, ${columns},
          ${label("decision")} AS decision, ${label("reason")} AS reason, ${label("rate_source")} AS rate_source,
          ${total("resolver_failures")} AS failures, ${total("passed_on")} AS passed_on,
          ${label("limit")} AS limit_name, ${total("upstream_failures")} AS upstream_failures
        ${from}
        GROUP BY at_s, policy_name, class_name, decision, reason, limit_name, rate_source ORDER BY at_s DESC LIMIT ${MAX_ROWS}`,
      ),
      topKeys(` AND ${label("decision")} = 'refused'`),
      topKeys(""),
    ]);
    return {
      source: "analytics_engine",
      ...span,
      rows: series.map((row) => ({
        atMs: row.at_s * 1000,
        policy: row.policy_name,
        class: row.class_name,
        decision: row.decision,
        reason: row.reason,
        limit: row.limit_name,
        rateSource: row.rate_source,
        requests: row.requests,
        passedOn: row.passed_on,
        resolverFailures: row.failures,
        upstreamFailures: row.upstream_failures,
      })),
      mostRefused: refused.map((row) => ({ ...keyIn(row), refused: row.requests })),
      busiest: busiest.map((row) => ({ ...keyIn(row), requests: row.requests })),
    };
  }

  /** Throws as `traffic` does. */
  async refusals(range: Range, whose: Whose, nowMs: number): Promise<RecentRefusals> {
    const { fromMs, stepMs } = spanOf(range, nowMs);
    const found = await this.#select(
      refusalRow,
      `SELECT ${stepColumn(stepMs)}, ${label("policy")} AS policy_name, ${label("key")} AS unique_key,
        ${label("limit")} AS limit_name, ${label("reason")} AS reason, ${total("requests")} AS requests
      FROM ${this.#checkedDataset()} WHERE timestamp >= toDateTime(${fromMs / 1000})
        AND ${label("decision")} = 'refused' AND ${whose.parts.map(mayHavePart).join(" AND ")}
      GROUP BY at_s, policy_name, unique_key, limit_name, reason ORDER BY at_s DESC LIMIT ${MAX_ROWS}`,
    );
    const rows = found.map((row) => ({
      atMs: row.at_s * 1000,
      policy: row.policy_name,
      key: row.unique_key,
      limit: row.limit_name,
      reason: row.reason,
      requests: row.requests,
    }));
    return { source: "analytics_engine", refusals: refusalsIn(rows, whose) };
  }

  /** Makes the smallest query that tests the credentials. Throws as `traffic` does. */
  async probe(): Promise<void> {
    const from = `FROM ${this.#checkedDataset()} WHERE timestamp >= NOW() - INTERVAL '1' MINUTE`;
    await this.#select(z.unknown(), `SELECT timestamp ${from} LIMIT 1`);
  }

  /** Nothing is escaped, because nothing that would need it gets past here. */
  #checkedDataset(): string {
    const { dataset, accountId, token } = this.#credentials;
    if (!/^\w+$/.test(dataset)) throw new Error("ANALYTICS_DATASET must be letters, digits and underscores.");
    if (!/^\w+$/.test(accountId)) throw new Error("ANALYTICS_ACCOUNT_ID is not an account id.");
    if (!/^[!-~]+$/.test(token)) throw new Error("ANALYTICS_TOKEN is not a token.");
    return dataset;
  }

  async #select<Row>(row: z.ZodType<Row>, sql: string): Promise<Row[]> {
    const { accountId, token } = this.#credentials;
    const response = await fetch(
      `https://api.cloudflare.com/client/v4/accounts/${accountId}/analytics_engine/sql`,
      {
        method: "POST",
        headers: { authorization: `Bearer ${token}` },
        body: `${sql} FORMAT JSON`,
        redirect: "manual",
        signal: AbortSignal.timeout(TIMEOUT_MS),
      },
    ).catch(() => {
      throw new Error("Analytics Engine could not be reached.");
    });
    const { text, isCut } = await textOf(response, response.ok ? MAX_REPLY_BYTES : MAX_ERROR_BYTES);
    if (!response.ok) {
      const said = text.replaceAll(token, "(token)").slice(0, 200);
      throw new Error(`Analytics Engine answered ${response.status}: ${said}`);
    }
    if (isCut) throw new Error(`Analytics Engine's answer is larger than ${MAX_REPLY_BYTES / 2 ** 20} MiB.`);
    const json = await new Response(text).json().catch(() => {});
    const answer = z.object({ data: z.array(row).max(MAX_ROWS) }).safeParse(json);
    if (!answer.success) throw new Error("Analytics Engine's answer could not be read.");
    return answer.data.data;
  }
}

/** Reads a body up to about `maxBytes`, and cancels the rest. A body that breaks off counts as empty. */
async function textOf({ body }: Response, maxBytes: number): Promise<{ text: string; isCut: boolean }> {
  const head = body && (await readHead(body, maxBytes).catch(() => undefined));
  await head?.rest?.cancel().catch(() => {});
  return { text: head ? new TextDecoder().decode(head.bytes) : "", isCut: head?.rest !== undefined };
}
