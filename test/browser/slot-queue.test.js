/** Who waits for a slot, as the admin API, the dashboard and a phone show it. */
import { expect, onTestFinished, test } from "vitest";
import { HOSTILE, openDashboard } from "../support/dashboard.js";

const CONFIG = `
metadata_keys: [x-customer]
rate: 100
classes: { free: {}, pro: { weight: 4 } }
policies:
  origin: { algorithm: concurrency, rate: 1, throttle_behavior: delay, max_delay: 1m, share_by: default }
  line: { algorithm: concurrency, rate: 1, throttle_behavior: delay, max_delay: 1m }
`;
const ROWS = "[aria-label='Waiting for a slot'] tbody tr";

async function openQueues() {
  const opened = await openDashboard(CONFIG);
  const leaving = new AbortController();
  onTestFinished(() => leaving.abort());
  const check = (policy, name) => ({ policy, metadata: { "x-customer": name } });
  const hold = (policy, name) => opened.call("check", check(policy, name));
  const join = (policy, name) =>
    fetch(`${opened.url}/_weir/v1/check`, {
      method: "POST",
      headers: { authorization: "Bearer admin-token", "content-type": "application/json" },
      body: JSON.stringify(check(policy, name)),
      signal: leaving.signal,
    }).catch(() => {});
  await opened.signIn();
  await opened.follow("Customers");
  return { ...opened, hold, join };
}

test("a link leads to the tenants of a policy that has no keys, on a desk and on a phone", async () => {
  const { page, call, follow, shown, hold, join } = await openQueues();
  await call("admin/class", { key: "x-customer:acme", class: "pro" });
  await follow("origin");
  await shown("[aria-label='Waiting for a slot'] .note").toEqual(["Nobody is waiting."]);
  await hold("origin", "globex");
  for (const name of ["acme", "acme", HOSTILE]) join("origin", name);

  for (const width of [1280, 360]) {
    await page.setViewportSize({ width, height: 740 });
    await shown(ROWS).toEqual([
      expect.stringMatching(/^acme 4 2 0 \d+\.\ds$/),
      expect.stringMatching(/^<img src=x.* 1 1 0 \d+\.\ds$/),
      "globex 1 0 1 -",
    ]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(width);
  }
  await follow("acme");
  await shown("h1").toEqual(["acme"]);
});

test("Look up leads to a queue without tenants", async () => {
  const { call, press, answer, shown, hold, join } = await openQueues();
  await hold("line", "acme");
  expect((await call("admin/inspect", { policy: "line" })).state).not.toHaveProperty("slotQueue");
  join("line", "acme");
  await press("Look up");
  await answer({ "Under policy": "line" }, "Open");
  await shown(ROWS).toEqual([expect.stringMatching(/^Everyone 1 1 - \d+\.\ds$/)]);
});
