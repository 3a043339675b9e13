/** `logEvents`: what it writes, what it keeps out, and that the call does not notice it. */
import fc from "fast-check";
import { afterEach, expect, test, vi } from "vitest";
import { logEvents } from "../../src/client/log.ts";
import { bytesOf, startPartner } from "../support/partner.js";

const ALL = { headers: true, body: true };
const JSON_TYPE = { "content-type": "application/json" };

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** `lines` waits for the work that the logger gave to `waitUntil`, as a Worker would. */
function logged(answer, options = ALL) {
  const { url, host, caller } = startPartner(answer);
  const log = vi.spyOn(console, "log").mockImplementation(() => {});
  log.mockClear();
  const work = [];
  const partner = caller({ retries: 0, onEvent: logEvents(options), waitUntil: (each) => work.push(each) });
  const lines = async () => {
    await Promise.all(work);
    return Object.fromEntries(log.mock.calls.map(([line]) => [line.type, line]));
  };
  return { url, host, partner, lines };
}

test("by default, a line has no header and no body", async () => {
  const { url, host, partner, lines } = logged(undefined, {});
  await partner(`${url}a?page=2&apiKey=k&code=c&X-Amz-Signature=s#fragment`, {
    method: "POST",
    body: "hello",
  });
  const { request, response } = await lines();
  expect(request).toEqual({
    event: "outbound",
    type: "request",
    requestId: response.requestId,
    key: host,
    method: "POST",
    url: `${url}a?page=2&apiKey=[REDACTED]&code=[REDACTED]&X-Amz-Signature=[REDACTED]`,
    attempt: 1,
  });
  expect(response).toEqual({ ...request, type: "response", status: 200, durationMs: expect.any(Number) });
});

test("headers are redacted both ways, and redact adds names", async () => {
  const replyHeaders = {
    "set-cookie": "id=1",
    location: "https://kim:p@ss@next.test/?a=1&access_token=t",
    "x-ratelimit-remaining-tokens": "900",
  };
  const { url, partner, lines } = logged(() => new Response(null, { headers: replyHeaders }), {
    ...ALL,
    redact: ["X-Account"],
  });
  const secrets = ["authorization", "api-key", "x-api-key", "token", "cookie", "secret", "x-account"];
  const filled = (value) => ({ accept: "*/*", ...Object.fromEntries(secrets.map((name) => [name, value])) });
  await partner(url, { headers: filled("v") });
  const { request, response } = await lines();
  expect(request.headers).toEqual(filled("[REDACTED]"));
  expect(response.headers).toEqual({
    "set-cookie": "[REDACTED]",
    location: "https://[REDACTED]@next.test/?a=1&access_token=[REDACTED]",
    "x-ratelimit-remaining-tokens": "900",
  });
});

test.each([
  ['{"a":[{"Password":{"b":1}}],"shipping":"air"}', '{"a":[{"Password":"[REDACTED]"}],"shipping":"air"}'],
  [
    '{"pa\\u0073sword":1,"cvv":123,"max_tokens":5}',
    '{"password":"[REDACTED]","cvv":"[REDACTED]","max_tokens":5}',
  ],
  ['{"n":4111111111111111,"at":1798131000000}', '{"n":"[REDACTED]","at":1798131000000}'],
  ['["4111 1111 1111 1111","4222222222222"]', '["[REDACTED]","[REDACTED]"]'],
  ['{"inner":"{\\"pin\\":\\"1234\\"}"}', '{"inner":"{\\"pin\\":[REDACTED]"}'],
  ["user=kim&card%5Bcvc%5D=123&n=4111+1111+1111+1111", "user=kim&card[cvc]=[REDACTED]&n=[REDACTED]"],
  ["Pay with 3782-822463-10005. password: two words", "Pay with [REDACTED]. password: [REDACTED]"],
  [`["wk_${"ab".repeat(24)}"]`, '["[REDACTED]"]'],
  ["Say a=1&password=hunter2", "Say a=1&password=[REDACTED]"],
  ['{"password":"cut sho', "[not logged: not valid JSON or UTF-8]"],
  ["<password>hunter2</password>", "[not logged: not JSON, a form or plain text]"],
  [new Blob(["a"], { type: "image/png" }), "[not logged: not JSON, a form or plain text]"],
  [`${"x ".repeat(995)}4111111111111111 more`, `${"x ".repeat(995)}[REDACTED][truncated]`],
  ["x".repeat(65_537), "[not logged: too large, too slow or cut short]"],
])("body %# is logged safely, and arrives unchanged both ways", async (body, shown) => {
  const { url, partner, lines } = logged(async (request) => new Response(await request.blob()));
  const echoed = await partner(url, { method: "POST", body });
  expect(await echoed.text()).toBe(await new Response(body).text());
  const { request, response } = await lines();
  expect([request.body, response.body]).toEqual([shown, shown]);
});

test("a credential that an error quotes is redacted", async () => {
  const { url, partner, lines } = logged(() => {
    throw new TypeError("sk-0123456789 was refused by https://kim:hunter2@proxy.test/");
  });
  await expect(partner(url, { headers: { authorization: "Bearer sk-0123456789" } })).rejects.toThrow("sk-");
  expect((await lines()).error.error).toBe(
    "TypeError: [REDACTED] was refused by https://[REDACTED]@proxy.test/",
  );
});

test("the caller reads a body that has not ended, and the logger gives up on it after a second", async () => {
  vi.useFakeTimers();
  const cancel = vi.fn();
  const body = new ReadableStream({ start: (controller) => controller.enqueue(bytesOf("[1,")), cancel });
  const { url, partner, lines } = logged(() => new Response(body, { headers: JSON_TYPE }));
  const reader = (await partner(url)).body.getReader();
  expect((await reader.read()).value).toEqual(bytesOf("[1,"));
  await vi.advanceTimersByTimeAsync(1000);
  expect([(await lines()).response.body, cancel.mock.calls]).toEqual([
    expect.stringContaining("too slow"),
    [],
  ]);
  await reader.cancel();
  expect(cancel).toHaveBeenCalledOnce();
});

test("no value under a secret name reaches a line, wherever it stands", async () => {
  const names = fc.constantFrom(
    "password",
    "API_KEY",
    "refreshToken",
    "credit_card",
    "ssn",
    "user.pin",
    "Mine",
  );
  const filler = fc.string({ unit: "grapheme" });
  const property = fc.asyncProperty(
    names,
    filler,
    filler,
    fc.jsonValue(),
    async (name, before, after, other) => {
      const fields = { before, [name]: `${before}hush${after}`, after };
      const form = new URLSearchParams(fields);
      const { url, partner, lines } = logged(
        () =>
          Response.json([
            other,
            { deep: fields, text: JSON.stringify(fields), link: `https://a.test/?${form}` },
          ]),
        { ...ALL, redact: ["mine"] },
      );
      await partner(`${url}?${form}`, { method: "POST", body: form, headers: { [name]: "hush" } });
      const { request, response } = await lines();
      expect([request.body, response.body]).toEqual(Array(2).fill(expect.stringContaining("[REDACTED]")));
      expect(JSON.stringify([request, response])).not.toContain("hush");
    },
  );
  await fc.assert(property, { seed: 7, numRuns: 100 });
});

test("redact must be a list", () =>
  expect(() => logEvents({ redact: "x-account" })).toThrow("list of names"));
