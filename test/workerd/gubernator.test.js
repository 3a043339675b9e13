import { describe, expect, test } from "vitest";
import { countOf, Isolate, inTurn, times } from "../support/isolate.js";

const [GLOBAL, GREGORIAN, RESET, DRAIN] = [2, 4, 8, 32];
const START_MS = Date.UTC(2030, 0, 1);
const TOKEN = { algorithm: "TOKEN_BUCKET" };
const LEAKY = { algorithm: "LEAKY_BUCKET" };

const ask = async (weir, item) =>
  (await weir.call("GetRateLimits", { requests: [{ name: "n", unique_key: "k", ...item }] })).responses[0];

/** Steps are [hits, atMs, more fields]. An answer is what remains, with ! if it is OVER_LIMIT. */
async function run(settings, steps, isolates = [new Isolate("rate: 1")]) {
  const answers = await inTurn(steps.length, (at) => {
    const [hits, atMs = 0, more] = [steps[at]].flat();
    return ask(isolates[at % isolates.length], { ...settings, hits, created_at: START_MS + atMs, ...more });
  });
  return {
    left: answers.map(({ status, remaining }) => remaining + (status === "OVER_LIMIT" ? "!" : "")).join(" "),
    resetsMs: answers.map(({ reset_time }) => reset_time - START_MS),
  };
}

describe.each([TOKEN, LEAKY])("$algorithm", (kind) => {
  test.each([
    ["refuses past the limit", { limit: 2, duration: 9000 }, [1, 1, 1], "1 0 0!"],
    [
      "takes nothing for a refusal",
      { limit: 2000, duration: 1000 },
      [1000, 1500, 500, 400, 100, 1],
      "1000 1000! 500 100 0 0!",
    ],
    [
      "drains on refusal if asked",
      { limit: 10, duration: 30_000, behavior: DRAIN },
      [0, 1, 100, 0],
      "10 9 0! 0",
    ],
    ["refunds, up to the limit", { limit: 5, duration: 9000 }, [4, -1, -10, 5, 1], "1 2 5 0 0!"],
    ["stays full after a first hit that is too big", { limit: 10, duration: 60_000 }, [11, 1], "10! 9"],
    ["refuses all under a limit of 0", { limit: 0, duration: 9000 }, [1], "0!"],
    ["accepts a duration of 0", { limit: 10, duration: 0 }, [1], "9"],
    ["ignores NO_BATCHING", { limit: 2, duration: 9000, behavior: "NO_BATCHING" }, [1, 1, 1], "1 0 0!"],
  ])("%s", async (_claim, settings, steps, left) =>
    expect((await run({ ...kind, ...settings }, steps)).left).toBe(left),
  );

  test("is exact under GLOBAL, whichever isolate is asked", async () => {
    const isolates = Array.from({ length: 5 }, () => new Isolate("rate: 1"));
    const settings = { ...kind, duration: 180_000, behavior: GLOBAL };
    expect((await run({ ...settings, limit: 5 }, [1, 2, 0, 0, 2, 1], isolates)).left).toBe("4 2 2 2 0 0!");
    const other = { ...settings, unique_key: "other", limit: 100 };
    expect((await run(other, [50, 50, 50, 50, 50, 1], isolates)).left).toBe("50 0 0! 0! 0! 0!");
  });

  test("admits exactly the limit of parallel calls on the real clock", async () => {
    const weir = new Isolate("rate: 1");
    const answers = await times(60, () => ask(weir, { ...kind, hits: 1, limit: 12, duration: 3_600_000 }));
    expect(
      countOf(
        "UNDER_LIMIT",
        answers.map(({ status }) => status),
      ),
    ).toBe(12);
  });
});

describe("TOKEN_BUCKET", () => {
  test("is a window from the first hit", async () =>
    expect(
      await run({ limit: 2, duration: 9000 }, [
        [1, 500],
        [1, 4000],
        [1, 9499],
        [1, 9501],
      ]),
    ).toEqual({
      left: "1 0 0! 1",
      resetsMs: [9500, 9500, 9500, 18_501],
    }));

  test("follows the calendar minute", async () => {
    const { left } = await run({ limit: 60, duration: 0, behavior: GREGORIAN }, [1, 1, 58, 1, [0, 61_000]]);
    expect(left).toBe("59 58 0 0! 60");
  });

  test.each([
    [0, 1573430430000, 1573430459999],
    [1, 1573431601000, 1573433999999],
    [2, 1573474209000, 1573516799999],
    [4, 1573509743000, 1575158399999],
    [5, 1546300800000, 1577836799999],
  ])("ends Gregorian period %i on its last millisecond", async (duration, created_at, endMs) => {
    const item = { hits: 0, limit: 1, duration, created_at, behavior: "DURATION_IS_GREGORIAN" };
    expect((await ask(new Isolate("rate: 1"), item)).reset_time).toBe(String(endMs));
  });

  test("is forgotten by RESET_REMAINING, whose hits do not count", async () => {
    const { left, resetsMs } = await run({ limit: 100, duration: 9000 }, [
      1,
      1,
      [1, 0, { behavior: RESET }],
      1,
    ]);
    expect([left, resetsMs[2]]).toEqual(["99 98 100 99", -START_MS]);
  });

  test("passes again once the limit is raised", async () =>
    expect((await run({ limit: 1, duration: 60_000 }, [1, 1, [1, 0, { limit: 10 }]])).left).toBe("0 0! 8"));
});

describe("LEAKY_BUCKET", () => {
  const TEN = { ...LEAKY, limit: 10, duration: 30_000 };
  const EARLY = [
    [1, 0],
    [1, 1000],
    [1, 2000],
    [0, 3500],
    [0, 6500],
  ];

  test("refills a token at a time", async () => {
    const later = [
      [9, 6500],
      [1, 6500],
      [0, 9500],
      [0, 69_500],
      [10, 129_500],
      [9, 158_500],
      [1, 161_500],
    ];
    expect(await run(TEN, [...EARLY, ...later])).toEqual({
      left: "9 8 7 8 9 0 0! 1 10 0 0 0",
      resetsMs: [3000, 7000, 11_000, 9500, 9500, 36_500, 36_500, 36_500, 69_500, 159_500, 188_500, 191_500],
    });
  });

  test("holds a burst, and never resets in the past", async () => {
    const { left, resetsMs } = await run({ ...TEN, burst: 20 }, [
      ...EARLY,
      [19, 6500],
      [1, 6500],
      [0, 9500],
      [0, 69_500],
    ]);
    expect([left, resetsMs[0]]).toEqual(["19 18 17 18 19 0 0! 1 20", 3000]);
  });

  test.each([
    [
      "spreads a Gregorian period",
      { limit: 60, duration: 0, behavior: GREGORIAN },
      [1, [1, 500], [1, 1700]],
      "59 58 58",
    ],
    [
      "leaks under a Gregorian month",
      { limit: 30, duration: 4, behavior: GREGORIAN },
      [30, [0, 86_400_000]],
      "0 1",
    ],
    ["takes more than a token a millisecond", { limit: 2000, duration: 1000 }, [1, 100], "1999 1899"],
    [
      "is not refilled by one idle duration",
      { limit: 1, duration: 1000, burst: 100 },
      [100, [100, 1001]],
      "0 1!",
    ],
    ["fills, then takes hits, under RESET_REMAINING", {}, [9, [2, 0, { behavior: RESET }]], "1 8"],
  ])("%s", async (_claim, settings, steps, left) =>
    expect((await run({ ...TEN, ...settings }, steps)).left).toBe(left),
  );
});

test("a changed limit keeps what was spent, and a changed algorithm starts afresh", async () => {
  const steps = [
    [TOKEN, 100],
    [TOKEN, 100],
    [TOKEN, 10],
    [TOKEN, 10],
    [TOKEN, 200],
    [LEAKY, 100],
    [LEAKY, 10],
    [LEAKY, 10],
    [TOKEN, 10],
  ];
  const { left } = await run(
    { duration: 9000 },
    steps.map(([kind, limit]) => [1, 0, { ...kind, limit }]),
  );
  expect(left).toBe("99 98 7 6 195 99 9 8 9");
});

describe("the messages", () => {
  test("are protobuf's JSON, in either spelling", async () => {
    const item = {
      name: "n",
      uniqueKey: "k",
      hits: "1",
      limit: "5",
      duration: "1000",
      algorithm: 0,
      createdAt: "1700000000000",
      other: 1,
    };
    expect(await new Isolate("rate: 1").call("GetRateLimits", { requests: [item] })).toEqual({
      responses: [
        {
          status: "UNDER_LIMIT",
          limit: "5",
          remaining: "4",
          reset_time: "1700000001000",
          error: "",
          metadata: {},
        },
      ],
    });
  });

  test("give a faulty item its own error, in its place", async () => {
    const sound = { name: "n", unique_key: "k", hits: 1, limit: 5, duration: 10_000 };
    const requests = [
      { ...sound, name: "" },
      sound,
      { ...sound, unique_key: "" },
      { ...sound, limit: -1 },
      sound,
    ];
    const { responses } = await new Isolate("rate: 1").call("GetRateLimits", { requests });
    expect(responses.map(({ status, error, remaining }) => `${status} ${error || remaining}`)).toEqual([
      "UNDER_LIMIT field 'namespace' cannot be empty",
      "UNDER_LIMIT 4",
      "UNDER_LIMIT field 'unique_key' cannot be empty",
      "UNDER_LIMIT field 'limit' must be from 0 to 1000000000000000",
      "UNDER_LIMIT 3",
    ]);
  });

  test("keep a_b + c apart from a + b_c", async () => {
    const steps = [
      [1, 0, { name: "a_b", unique_key: "c" }],
      [1, 0, { name: "a", unique_key: "b_c" }],
    ];
    expect((await run({ limit: 1, duration: 9000 }, steps)).left).toBe("0 0");
  });

  test("are refused over 1,000 items, or without a token", async () => {
    const weir = new Isolate("rate: 1");
    expect((await weir.post("GetRateLimits", { requests: Array(1001).fill({}) })).status).toBe(400);
    expect((await weir.post("GetRateLimits", {}, "wrong")).status).toBe(401);
    expect(await weir.status("/_weir/v1/HealthCheck")).toBe(401);
    expect(await weir.get("HealthCheck")).toMatchObject({ status: "healthy", peer_count: 1 });
  });

  test("name an outage as an error", async () => {
    const weir = new Isolate("rate: 1");
    weir.fault = () => Promise.reject(new Error("down"));
    expect(await ask(weir, { hits: 1, limit: 5, duration: 1000 })).toMatchObject({
      status: "OVER_LIMIT",
      error: "the key's Durable Object is unavailable",
    });
  });
});
