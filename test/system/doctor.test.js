// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the config has placeholders of this form
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { doctor } from "../../src/cli/doctor/doctor.ts";
import { VERSION } from "../../src/cli/version.ts";
import { file, weir } from "../support/cli.js";
import { startOrigin, startWeir } from "../support/system.js";

const SECRET = { "x-gate": "${secret.GATE}" };
const WITH_SECRET = { weir: { bindings: { GATE: "open-sesame" } } };
const NO_SQLITE = { weir: { durableObjects: { BUCKETS: { className: "Bucket", useSQLite: false } } } };
const ACCESS = { CLOUDFLARE_ACCESS_CLIENT_ID: "id.access", CLOUDFLARE_ACCESS_CLIENT_SECRET: "access-secret" };

const command = (url, args, env) =>
  weir(args, { env: { WEIR_URL: url, WEIR_ADMIN_TOKEN: "admin-token", ...env } });
const examine = async (url, path = "/") => (await doctor({ url, token: "admin-token", path })).data;
const about = ({ findings }, check) => findings.filter((finding) => finding.check === check);

/** A server that keeps each request, and answers with the status that its path begins with. */
async function startStatusServer(headers = {}) {
  const seen = [];
  const { url } = await startOrigin((request, response) => {
    seen.push(request);
    response.writeHead(Number(request.url.split("/")[1]), headers).end();
  });
  return { url, seen };
}

/** Stands in front of a Weir. `change` may give `[status, body]` in place of Weir's own answer. */
async function startFront(weirUrl, change) {
  const { url } = await startOrigin(async (request, response) => {
    const { method, url: path, headers } = request;
    const body = (await text(request)) || undefined;
    const reply = await fetch(weirUrl + path, {
      method,
      body,
      headers: { authorization: headers.authorization },
    });
    const real = await reply.json();
    const [status, answer] = change({ path, headers, body, real }) ?? [reply.status, real];
    response.writeHead(status).end(JSON.stringify(answer));
  });
  return url;
}

test("a working Weir passes, with its weak tokens as warnings, and a refused token ends the command", async () => {
  const origin = await startStatusServer();
  const { url } = await startWeir(
    { rate: 1, upstream: `${origin.url}/403`, upstream_headers: SECRET },
    WITH_SECRET,
  );
  const { code, out } = await command(url, ["doctor"]);
  expect(out).toMatch(new RegExp(`^ok +version +Weir ${VERSION} is running`, "m"));
  expect(out).toMatch(/^ok +exactness +30 parallel checks against a limit of 10 admitted 10\.$/m);
  expect(out).toMatch(/^ok +latency +A check takes \d+ ms|^warn +latency +A check takes/m);
  expect(out).toMatch(/^ok +upstream .* refuses direct calls.*does not test that it accepts/m);
  expect(out).not.toContain("shadow");
  expect(out).toMatch(/^warn +secrets .*ADMIN_TOKEN/m);
  expect(out).not.toMatch(/admin-token|open-sesame/);
  expect(code).toBe(0);

  expect(await command(url, ["doctor"], { WEIR_ADMIN_TOKEN: "check-token" })).toMatchObject({
    code: 3,
    err: expect.stringMatching(/refused the token.*ADMIN_TOKEN/),
  });
  expect(await command(url, ["doctor", "--path", "@elsewhere"])).toMatchObject({ code: 2 });
  expect(await command(url, ["doctor", file("{ rate: 1, metadata_keys: [x-user] }")])).toMatchObject({
    code: 1,
    out: expect.stringMatching(/^FAIL +config .* counts by \[x-user\] in place of \[\]/m),
  });
});

test("each upstream is tried once, with no credentials, and judged by its answer", async () => {
  const elsewhere = await startStatusServer();
  const origin = await startStatusServer({ location: `${elsewhere.url}/200?session=abc` });
  const closed = await startOrigin();
  closed.server.close();
  const expected = {
    200: "fail",
    204: "fail",
    302: "warn",
    401: "ok",
    404: "warn",
    500: "warn",
    503: "fail",
  };
  const routes = [
    // The secret of a later route counts, though the first route to this upstream has none.
    { path: "/public", upstream: `${origin.url}/200` },
    ...Object.keys(expected).map((status) => ({
      path: `/${status}`,
      upstream: `${origin.url}/${status}`,
      upstream_headers: SECRET,
    })),
    { path: "/open", upstream: `${origin.url}/202` },
    { path: "/plan", upstream: `${origin.url}/203`, upstream_headers: { "x-plan": "${class}" } },
    { path: "/down", upstream: closed.url },
  ];
  const { url } = await startWeir({ rate: 1, upstream: "echo", routes }, WITH_SECRET);
  const { code, out } = await command(url, ["doctor", "--json", "--path", "/orders?page=1"], ACCESS);
  const report = JSON.parse(out);
  const found = about(report, "upstream");
  expect(found.map(({ status }) => status)).toEqual([...Object.values(expected), "warn", "warn", "fail"]);
  expect(found[0].message).toMatch(/x-gate, so callers can bypass Weir/);
  expect(found.at(-2).message).toMatch(/bypass Weir unless the upstream has its own authentication/);
  expect(found.at(-1).message).toContain("ECONNREFUSED");
  expect(out).not.toContain("session=abc");
  expect([code, report.ok]).toEqual([1, false]);
  expect(origin.seen.map(({ url }) => url).sort()).toEqual(
    [...Object.keys(expected), 202, 203].map((status) => `/${status}/orders?page=1`).sort(),
  );
  expect(JSON.stringify(origin.seen.map(({ headers }) => headers))).not.toMatch(
    /authorization|access|sesame/,
  );
  expect(elsewhere.seen).toEqual([]);
});

test("an upstream that never answers is a failure", async () => {
  const deadline = new AbortController();
  const origin = await startOrigin(() => deadline.abort(new DOMException("late", "TimeoutError")));
  const { url } = await startWeir({ rate: 1, upstream: origin.url });
  const timeout = vi.spyOn(AbortSignal, "timeout").mockReturnValue(deadline.signal);
  onTestFinished(() => timeout.mockRestore());
  expect(about(await examine(url), "upstream")).toMatchObject([
    { status: "fail", message: expect.stringContaining("no answer in time") },
  ]);
});

test("exactness holds under shadow mode and type local, and its keys are left full", async () => {
  const { url, remaining } = await startWeir({ rate: 1, upstream: "echo", mode: "shadow", type: "local" });
  const subjects = new Map();
  const front = await startFront(url, ({ path, body }) => {
    if (path.endsWith("/check")) subjects.set(JSON.parse(body).key, JSON.parse(body));
  });
  expect(about(await examine(front), "exactness")).toMatchObject([{ status: "ok" }]);
  expect(await Promise.all([...subjects.values()].map(remaining))).toEqual([10, 10]);

  const lax = await startFront(url, ({ path, real }) =>
    path.endsWith("/check") ? [200, { ...real, allowed: true }] : undefined,
  );
  expect(about(await examine(lax), "exactness")).toMatchObject([
    { status: "fail", message: expect.stringContaining("admitted 30") },
  ]);
});

test("each policy in shadow mode gets a warning", async () => {
  const { url } = await startWeir({
    rate: 1,
    upstream: "echo",
    mode: "shadow",
    policies: {
      live: { rate: 1, mode: "enforce" },
      trial: { rate: 1, mode: "shadow", classes: { pro: { rate: 2, mode: "enforce" } } },
    },
  });
  const report = await examine(url);
  expect(about(report, "mode")).toMatchObject([
    { status: "warn", message: expect.stringMatching(/"default" is in shadow mode.*nobody\.$/) },
    { status: "warn", message: expect.stringMatching(/"trial" is in shadow mode.*except/) },
  ]);
  expect(report.ok).toBe(true);
});

test.for([
  [200, "<html>"],
  [403, "Forbidden"],
  [401, '{"error":{"code":"bad_key"}}'],
  [404, '{"detail":"Not Found"}'],
])("another server's %i is not put down to Weir", async ([status, body]) => {
  const { url } = await startOrigin((_request, response) => response.writeHead(status).end(body));
  await expect(examine(url)).rejects.toThrow(/not (from )?Weir/);
});

test.for([{}, { fail_open: true, type: "local" }])(
  "a Bucket with no SQLite fails under %o",
  async (fields) => {
    const { url } = await startWeir({ rate: 1, upstream: "echo", ...fields }, NO_SQLITE);
    const report = await examine(url);
    expect(about(report, "health").map(({ status }) => status)).toContain("fail");
    expect(about(report, "exactness")).toMatchObject([
      { status: "fail", advice: expect.stringContaining("SQLite") },
    ]);
    expect(report.ok).toBe(false);
  },
);

test("a Weir with no health route gets a warning, and one whose route breaks gets a failure", async () => {
  const { url } = await startWeir({ rate: 1, upstream: "echo" });
  const examineWith = async (status) =>
    examine(
      await startFront(url, ({ path }) =>
        path.endsWith("/health") ? [status, { detail: "No." }] : undefined,
      ),
    );
  const old = await examineWith(404);
  expect(old.ok).toBe(true);
  expect(about(old, "version")).toMatchObject([
    { status: "warn", message: expect.stringContaining("0.2.0") },
  ]);
  const broken = await examineWith(500);
  expect(about(broken, "health")).toMatchObject([{ status: "fail" }]);
  expect(about(broken, "exactness")).toMatchObject([{ status: "ok" }]);
});

test("a server that is down, or is not Weir, ends the command with what to check", async () => {
  const { url, server } = await startOrigin((_request, response) => response.end("{}"));
  await expect(examine(url)).rejects.toMatchObject({
    exitCode: 3,
    message: expect.stringContaining("not Weir"),
  });
  server.close().closeAllConnections();
  await expect(examine(url)).rejects.toMatchObject({
    exitCode: 3,
    message: expect.stringMatching(/could not be reached.* Check WEIR_URL/),
  });
});
