import { expect, test } from "vitest";
import { HOSTILE, openDashboard } from "../support/dashboard.js";
import { startOrigin, statusOf } from "../support/system.js";

const CONFIG = `
metadata_keys: [$api_key.customer]
rate: 1000
limits:
  monthly: { algorithm: fixed_window, rate: 100, per: month, history: true }
classes: { free: {}, pro: { limits: { monthly: { rate: 5000 } } } }
default_class: free
`;
const ACME = { customer: "acme" };
const QUOTA = ".used-now";
const setting = (label) => `.settings .note:text-is('${label}') + p`;

/** The page of a customer who has a class, and whatever `checks` use. */
async function openCustomer(config, checks, options) {
  const opened = await openDashboard(config, options);
  await opened.call("admin/class", { ...ACME, class: "free" });
  for (const check of checks) await opened.call("check", { ...ACME, ...check });
  await opened.signIn();
  await opened.follow("Customers");
  await opened.follow("acme");
  return opened;
}

test("a key is issued, shown once, listed and revoked", async () => {
  const { page, url, shown, signIn, follow, press, answer, seen, call } = await openDashboard(CONFIG);
  const statusWith = (secret) => statusOf(url, { headers: { "x-api-key": secret } });
  await signIn();
  await follow("Customers");
  await shown(".empty strong").toEqual(["No customers yet"]);
  await press("Issue API key");
  await answer({ Customer: "acme", "Name (optional)": "production", Class: "pro", Expires: "30" }, "Issue");
  const secret = await page.locator(".secret").innerText();
  await press("Done");
  expect(await statusWith(secret)).toBe(200);
  const { keys } = await (
    await fetch(`${url}/_weir/v1/admin/keys`, { headers: { authorization: "Bearer admin-token" } })
  ).json();
  expect((Date.parse(keys[0].expires) - Date.now()) / 86_400_000).toBeCloseTo(30, 1);

  await follow("acme");
  await shown(QUOTA).toEqual(["1 of 5,000 used"]);
  await press("Revoke production");
  await answer({}, "Revoke");
  await shown(".empty strong").toEqual(["This customer has no API keys"]);
  expect(await statusWith(secret)).toBe(401);

  const leaked = await call("admin/keys", { customer: "lee" });
  await call("admin/keys", { customer: "old", sha256: "a".repeat(64), expires: "2020-01-01" });
  await follow("API keys");
  await shown("tbody .badge.bad").toEqual(["Expired"]);
  await page.getByLabel("Filter by customer").fill(leaked.secret);
  await page.keyboard.press("Enter");
  await shown(".empty [role=alert]").toEqual([expect.stringContaining("holds the secret")]);
  await page.getByLabel("Filter by customer").clear();
  await page.setViewportSize({ width: 360, height: 740 });
  const marks = `Ends in ${leaked.secret.slice(-4)} · issued`;
  await shown("tbody tr").toContainEqual(expect.stringContaining(marks));
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(360);
  await press("Find by secret");
  await answer({ Secret: leaked.secret }, "Find");
  await shown("dialog").toEqual([expect.stringContaining(`lee: Unnamed ${marks}`)]);
  await press("Done");
  await press("Revoke by secret");
  await answer({ Secret: leaked.secret }, "Revoke");
  await shown("tbody .name").toEqual(["old"]);
  expect(await statusWith(leaked.secret)).toBe(401);
  expect((await page.content()) + (await seen())).not.toMatch(/wk_[\da-f]{48}/);
});

test("customers are paged and searched, and the list is found again as it was left", async () => {
  const { page, shown, signIn, follow, press, call, seen } = await openDashboard(CONFIG);
  await Promise.all(
    Array.from({ length: 27 }, (_none, n) => call("admin/class", { customer: `c${n + 1}`, class: "free" })),
  );
  await call("check", { customer: "c27", cost: 85 });
  await signIn();
  await follow("Customers");
  await shown("tbody .name").toHaveLength(25);
  await press("Next");
  await shown("tbody tr").toEqual([
    expect.stringMatching(/^c26 free 0 of 100/),
    expect.stringMatching(/^c27 free 85 of 100/),
  ]);
  expect(await page.locator("progress.warn").getAttribute("value")).toBe("0.85");
  await follow("c27");
  await page.goBack();
  await shown(".pager span").toEqual(["Page 2"]);
  await page.getByLabel("Search").fill("7");
  await shown("tbody .name").toEqual(["c7", "c17", "c27"]);
  await page.getByLabel("Search").fill("hunter2");
  await shown(".empty strong").toEqual(["No customer matches"]);
  expect(await seen()).not.toContain("hunter2");
});

test("terms, credit, the anchor and a block are changed on a customer's page, and it is forgotten only when confirmed", async () => {
  const { page, shown, press, answer, call } = await openCustomer(CONFIG, [{ cost: 60 }], {
    timezoneId: "Asia/Tokyo",
  });
  const usage = () => call("admin/usage", ACME);
  await shown(QUOTA).toEqual(["60 of 100 used"]);
  expect(await page.locator(".plot").getAttribute("aria-label")).toMatch(/^By day.* at most 60$/);

  await press("Change terms");
  await answer({ "Rate of monthly": "1,5" }, "Save");
  await shown("dialog [role=alert]").toEqual(["Rate of monthly must be an integer, such as 5,000."]);
  await answer(
    { "Rate of monthly": "1,500", "Burst of main limit": "7", "Until (optional)": "2099-01-01T09:00" },
    "Save",
  );
  await shown(QUOTA).toEqual(["60 of 1,500 used"]);
  expect((await usage()).terms).toEqual({
    burst: 7,
    limits: { monthly: { rate: 1500 } },
    until: "2099-01-01T00:00:00.000Z",
  });
  await press("Change terms");
  await answer({ "Rate of monthly": "Unlimited" }, "Save");
  await shown(setting("Terms")).toEqual(["burst 7; monthly: rate unlimited; until Jan 1, 2099, 09:00"]);
  await press("Change terms");
  await answer({}, "Remove terms");
  await shown(QUOTA).toEqual(["60 of 100 used"]);

  // The first reply is lost, and the operator tries again.
  await page.route("**/admin/credit", (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await press("Add credit");
  await answer({ Amount: "2,000" }, "Add");
  await shown("dialog [role=alert]").toEqual([expect.stringContaining("could not be reached")]);
  await answer({}, "Add");
  await shown("[role=status]").toEqual([
    expect.stringMatching(/^This grant was already made .* is 2,000\.$/),
  ]);
  await shown(setting("Credit")).toEqual(["2,000"]);

  await press("Change anchor");
  await answer({ "Periods run from": "2025-01-15T21:30" }, "Save");
  await shown(".periods td:nth-child(2)").toEqual(["0", "60"]);
  expect((await usage()).anchor).toBe("2025-01-15T12:30:00.000Z");
  await page.locator(".periods button").last().click();
  await expect.poll(() => page.locator(".plot").getAttribute("aria-label")).toMatch(/at most 60$/);
  await page.locator(".plot").press("ArrowLeft");
  await shown(".readout span").toEqual(["60 used"]);

  await press("Block");
  await answer({ "For how long": "forever" }, "Block");
  await shown(setting("Block")).toEqual(["For ever"]);
  expect(await call("check", ACME)).toMatchObject({ reason: "blocked", retryAfterMs: null });

  await press("Forget");
  await answer({}, "Forget");
  expect((await usage()).limits[0].credit).toBe(2000);
  await answer({ "Type “forget” to confirm": "forget" }, "Forget");
  await shown(setting("Credit")).toEqual(["None"]);
  expect(await usage()).toMatchObject({ anchor: null, limits: [{ periods: [{ used: 0 }] }] });
});

test("money is shown and typed as money, and undelivered webhooks are counted", async () => {
  const receiver = await startOrigin((_request, response) => response.writeHead(500).end());
  const config = `
metadata_keys: [$api_key.customer]
rate: 1000
limits:
  budget: { strategy: spend, rate: $20, algorithm: fixed_window, per: month, history: true, alerts: [50] }
classes: { free: {} }
llm: { prices: { "*": { input: 1, output: 2 } } }
webhook: { url: "${receiver.url}", secret: HOOK }
`;
  const weir = { bindings: { HOOK: `whsec_${btoa("k".repeat(32))}` } };
  const { shown, press, answer, call, follow } = await openCustomer(
    config,
    [{ costs: { budget: 12_509_999 } }],
    { weir },
  );
  await shown(QUOTA).toEqual(["$12.50 of $20 used"]);
  await shown(setting("Undelivered webhooks")).toEqual([expect.stringMatching(/^1,/)]);
  await press("Add credit");
  await answer({ Amount: "0.29" }, "Add");
  await press("Change terms");
  await answer({ "Rate of budget": "$1,250.50" }, "Save");
  await follow("Customers");
  await shown(".usage").toEqual(["$12.50 of $1,250.50 $0.29 credit"]);
  expect((await call("admin/usage", ACME)).limits).toMatchObject([
    { credit: 290_000, periods: [{ limit: 1_250_500_000 }] },
  ]);
});

test("every page fits a phone, with a customer's markup as text, in light and in dark", async () => {
  const { page, shown, signIn, follow, press, call } = await openDashboard(CONFIG, {
    viewport: { width: 360, height: 740 },
  });
  const { secret } = await call("admin/keys", { customer: HOSTILE, name: HOSTILE });
  await call("check", { apiKey: secret });
  const fits = async (selector) => {
    await shown(selector).toEqual([HOSTILE]);
    expect(await page.evaluate(() => [document.documentElement.scrollWidth, document.images.length])).toEqual(
      [360, 1],
    );
  };
  await signIn();
  await fits(".name");
  await follow("Customers");
  await fits("td:has(~ .quota) .name");
  await follow("API keys");
  await fits("button.name");
  await press(HOSTILE);
  await page.locator(QUOTA).waitFor();
  await fits("h1");

  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  expect(await background()).toBe("rgb(246, 247, 249)");
  await page.emulateMedia({ colorScheme: "dark" });
  expect(await background()).toBe("rgb(14, 18, 23)");
});
