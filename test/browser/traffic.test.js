import { describe, expect, test } from "vitest";
import { HOSTILE, openDashboard } from "../support/dashboard.js";

// The window is long, since the limit would rise at an edge that fell within a test.
const CONFIG = `
metadata_keys: [x-customer-id]
rate: 2
per: 1h
classes: { free: {}, pro: { rate: 50 } }
default_class: free
dynamic_limits: { enabled: true, window_configurator: kv, window_duration: 3660d }
policies:
  queue: { metadata_keys: [x-api-key], algorithm: leaky_bucket, rate: 4, per: 4s }
  door: { guard: true, metadata_keys: [$ip], rate: 3, per: 1h }
`;
const KEY = "x-customer-id:kim";

/** A Weir that has refused `key` three times. */
async function open({ key = KEY, ...options } = {}) {
  const opened = await openDashboard(CONFIG, options);
  await opened.call("check", [...Array(5).fill({ key }), ...Array(2).fill({ policy: "queue", key })]);
  return opened;
}

async function tabTo(page, name) {
  const focused = () =>
    page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);
  for (let presses = 0; presses < 30; presses++) {
    await page.keyboard.press("Tab");
    if ((await focused()) === name) return;
  }
  throw new Error(`${name} cannot be reached by keyboard`);
}

test("only the admin token signs in, and that lasts through a reload but not past signing out", async () => {
  const { page, response, shown, signIn, follow, press, seen } = await openDashboard(CONFIG);
  expect(response.headers()["content-security-policy"]).toMatch(/^default-src 'none'(?!.*unsafe)/);
  await signIn("check-token");
  await shown("form [role=alert]").toEqual(["That is not this Worker's ADMIN_TOKEN."]);
  await signIn();
  await shown(".empty strong").toEqual(["No requests in this range"]);
  await follow("Customers");
  await follow("Customers");
  await page.reload();
  await shown("h1").toEqual(["Customers"]);
  const readable = await page.evaluate(() => JSON.stringify([localStorage, sessionStorage, document.cookie]));
  for (const spelling of ["admin-token", String([...Buffer.from("admin-token")])])
    expect(readable + (await seen())).not.toContain(spelling);

  await press("Sign out");
  await shown("h1").toEqual(["Sign in"]);
  await page.goBack();
  await page.reload();
  await shown("h1").toEqual(["Sign in"]);
});

test("it charts this isolate's counts by policy and class, and names the busiest and the most refused", async () => {
  const { page, shown, signIn } = await open();
  await signIn();
  await shown(".totals dd").toEqual(["7", "3", "1", "3"]);
  await shown("[aria-label^='By policy'] tbody tr").toEqual(["default free 2 0 3", "queue 1 1 0"]);
  await shown("[aria-label='Busiest keys'] tbody tr").toContain("kim free default 5");
  await shown("[aria-label='Most refused keys'] tbody tr").toEqual(["kim free default 3"]);
  expect(await page.locator("main").innerText()).toContain("this isolate's own recent counts");
  await page.getByLabel("Class", { exact: true }).selectOption("free");
  await shown(".totals dd").toEqual(["5", "2", "0", "3"]);
  await page.getByLabel("Policy", { exact: true }).selectOption("queue");
  await shown(".totals dd").toEqual(["0", "0", "0", "0"]);
});

test("the totals count a request once, and a guard only when it refuses", async () => {
  const { shown, signIn, call } = await openDashboard(CONFIG);
  const door = { policy: "door", key: "a" };
  await call("check", { policy: "door", key: "alone" });
  // Accepted; delayed on its way; refused by the last policy; refused by the guard.
  for (let sent = 0; sent < 4; sent++)
    await call("check-all", [door, { policy: "queue", key: sent < 2 ? "q" : "r" }, { key: KEY }]);
  await signIn();
  await shown(".totals dd").toEqual(["4", "1", "1", "2"]);
  await shown("[aria-label='Busiest keys']").not.toEqual([expect.stringContaining("door")]);
});

test("with credentials it shows Analytics Engine's figures, and its failures", async () => {
  let isDown = false;
  const row = { policy_name: "default", class_name: "pro", requests: "1200", unique_key: KEY, failures: 7 };
  const data = [
    { ...row, at_s: 0, passed_on: 0, decision: "accepted", reason: "under_limit", rate_source: "degraded" },
  ];
  const { page, shown, signIn } = await openDashboard(CONFIG, {
    weir: {
      bindings: { ANALYTICS_ACCOUNT_ID: "abc", ANALYTICS_TOKEN: "secret" },
      outboundService: () => (isDown ? new Response("<b>no</b>", { status: 403 }) : Response.json({ data })),
    },
  });
  await signIn();
  await shown(".totals dd").toEqual(["1,200", "1,200", "0", "0"]);
  await shown(".badge.bad").toEqual(["Resolver failures: 7", "Degraded decisions: 1,200"]);
  expect(await page.locator("main").innerText()).toContain("weighted for sampling");
  isDown = true;
  await page.getByLabel("Range").selectOption("7d");
  await shown(".banner").toEqual([expect.stringContaining("403: <b>no</b>")]);
});

test("by keyboard alone, an operator finds a refused key and moves it to another class", async () => {
  const { page, shown, signIn, call } = await open();
  await signIn();
  await shown(".name").toContain("kim");
  await tabTo(page, "kim");
  await page.keyboard.press("Enter");
  await shown(".badge.bad").toEqual(["Nothing left of default."]);
  await tabTo(page, "Change class");
  await page.keyboard.press("Enter");
  await page.keyboard.type("pro");
  await tabTo(page, "Save");
  await page.keyboard.press("Enter");
  await shown("[role=status]").toEqual(["Class set to pro. Other isolates follow within 1m30s."]);
  await shown(".badge.good").toEqual(["Within its limits."]);
  expect(await page.evaluate(() => document.activeElement.ariaLabel)).toBe("Change class");
  expect(await call("check", { key: KEY })).toMatchObject({ allowed: true, class: "pro" });
});

test("a key with markup and quotes stays text, and every action reaches it", async () => {
  const { page, shown, signIn, call, press, answer } = await open({ key: HOSTILE });
  await signIn();
  await page.getByLabel("Most refused keys").getByRole("link").click();
  await shown("h1").toEqual([HOSTILE]);
  await shown(".empty strong").toEqual(["This policy keeps no history"]);
  await press("Block");
  await answer({}, "Block");
  await shown(".badge.bad").toEqual([expect.stringMatching(/^Blocked for another 1[45]m/)]);
  await press("Unblock");
  await answer({}, "Unblock");
  await shown(".badge.bad").toEqual(["Nothing left of default."]);
  await press("Change multiplier");
  await answer({ Multiplier: "2.5" }, "Save");
  await shown("dt:text-is('Multiplier') + dd").toEqual(["2.5"]);
  await press("Reset limits");
  await answer({}, "Reset");
  await shown(".badge.good").toEqual(["Within its limits."]);
  await call("check", { key: HOSTILE });
  await shown(".usage .note").toEqual([expect.stringMatching(/^1 left.* resets in 30 minutes$/)]);
  expect(await page.locator("main img").count()).toBe(0);
});

describe("looking up", () => {
  test("a key by its values, or whole, keeps a secret out of the address and the history", async () => {
    const { shown, signIn, press, answer, follow, call, seen } = await openDashboard(CONFIG);
    await signIn();
    for (const [fields, check] of [
      [{ "x-api-key": "hunter1" }, { metadata: { "x-api-key": "hunter1" } }],
      [{ "Or the full key": "X-Api-Key: hunter2" }, { metadata: { "x-api-key": "hunter2" } }],
      [{ "Or the full key": "x-api-key:hunter3", "Take it": "exact" }, { key: "x-api-key:hunter3" }],
      [{ "Or the full key": "hunter4" }, { key: "hunter4" }],
    ]) {
      await press("Look up");
      await answer({ "Under policy": "queue", ...fields }, "Open");
      await press("Block");
      await answer({}, "Block");
      await shown(".badge.bad").toEqual([expect.stringMatching(/^Blocked/)]);
      expect(await call("check", { policy: "queue", ...check })).toMatchObject({ allowed: false });
      expect(await seen()).not.toContain("hunter");
      await follow("Customers");
    }
    await press("Look up");
    await answer({ "Or the full key": "x-api-key:hunter5" }, "Open");
    await shown("dialog [role=alert]").toEqual([expect.stringContaining("under the policy queue")]);
    expect(await seen()).not.toContain("hunter");
  });

  test("a key that is typed into the address is replaced by the key that traffic has", async () => {
    const { page, shown, signIn, url } = await openDashboard(CONFIG);
    await page.goto(`${url}/_weir/#policy=queue&key=X-Api-Key:hunter2`);
    await signIn();
    await shown("h1").toEqual([expect.stringMatching(/^x-api-key [\da-f]{8}…$/)]);
    expect(page.url()).not.toContain("hunter2");
  });
});

test("a config with no customers and no API keys says how to get them", async () => {
  const { shown, signIn, follow } = await openDashboard("rate: 10");
  await signIn();
  await follow("Customers");
  await shown(".empty").toEqual([expect.stringMatching(/keeps no customers.*history: true/)]);
  await follow("API keys");
  await shown(".empty").toEqual([expect.stringMatching(/uses no API keys.*\$api_key.customer/)]);
});
