import { expect, test } from "vitest";
import { HOSTILE, openDashboard } from "../support/dashboard.js";
import { scratchDirectory, startWeir } from "../support/system.js";

const QUOTA = "algorithm: fixed_window, per: month, history: true";
const CONFIG = `
metadata_keys: [$api_key.customer]
rate: 1000
limits:
  monthly: { ${QUOTA}, rate: 100 }
classes: { free: {}, pro: {} }
default_class: free
policies:
  only_quota: { metadata_keys: [$api_key.customer], ${QUOTA}, rate: 5 }
  priced: { metadata_keys: [$api_key.customer], ${QUOTA}, rate: $5 }
`;
const ACME = { customer: "acme" };
const ACME_KEY = "$api_key.customer:acme";

/** Adds to `openDashboard` a way to open a key, and to make a change and check what the page says of it. */
async function openBooks(config, options) {
  const opened = await openDashboard(config, options);
  const { page, press, answer, shown, url } = opened;
  await opened.signIn();
  await page.getByRole("button", { name: "Sign out" }).waitFor();
  return {
    ...opened,
    visit: (key, policy = "default") => page.goto(`${url}/_weir/#${new URLSearchParams({ policy, key })}`),
    async says(opener, fields, name, outcome) {
      if (opener) await press(opener);
      await answer(fields, name);
      await shown("[role=status]").toEqual([expect.stringMatching(outcome)]);
    },
    /** On a phone and on a desktop, nothing scrolls sideways, and the only image is the logo. */
    async fits(name) {
      for (const width of [360, 1280]) {
        await page.setViewportSize({ width, height: 800 });
        const measured = await page.evaluate(() => [
          [...document.querySelectorAll("html, dialog, .grants, .periods")].filter(
            (box) => box.scrollWidth > box.clientWidth,
          ).length,
          document.images.length,
        ]);
        expect(measured, `${name} at ${width}`).toEqual([0, 1]);
      }
    },
  };
}

test("a change that did nothing says so, and an unknown key is warned of", async () => {
  const { page, call, shown, press, answer, follow, visit, says, fits } = await openBooks(CONFIG);
  await call("admin/keys", ACME);
  await call("check", { ...ACME, cost: 60 });

  await visit("$api_key.customer:Acme");
  await shown(".warning").toEqual([
    expect.stringMatching(/^Weir does not know this key\. Did you mean the customer acme\?.*inline limit/),
  ]);
  const warned = /Warning: Weir did not know this key\. Did you mean the customer acme\?$/;
  await says("Add credit", { Amount: "5" }, "Add", warned);
  await says("Block", {}, "Block", new RegExp(`^Blocked.*${warned.source}`));
  await shown(".warning strong").toEqual(["Weir did not know this key before you changed it."]);
  await fits("unknown");
  await visit("zed");
  await shown(".warning").toEqual([expect.stringContaining("Check its spelling")]);
  await says("Forget", { "Type “forget” to confirm": "forget" }, "Forget", /^There was nothing to erase/);
  await visit("$api_key.customer:acne");
  await follow("the customer acme");
  await shown(".used-now").toEqual(["60 of 100 used"]);
  await shown(".warning").toEqual([]);

  await says("Add credit", { Amount: "-5" }, "Add", /^Nothing was taken off, because there was no credit\.$/);
  await press("Add credit");
  await answer({ Amount: "$20" }, "Add");
  await shown("dialog [role=alert]").toEqual([expect.stringContaining("cannot be money")]);
  const payment = { Amount: "20", "Payment id (optional)": "pay_1" };
  await says(undefined, payment, "Add", /^Added 20\. The credit is now 20\.$/);
  await press("Add credit");
  await answer({ ...payment, Amount: "30" }, "Add");
  await shown("dialog [role=alert]").toEqual([
    expect.stringMatching(/^Nothing was changed.* for 20 requests on monthly/),
  ]);
  await says(undefined, payment, "Add", /not made again\. The credit is 20\.$/);
  await says("Add credit", { Amount: "-50" }, "Add", /^Took off 20, not 50\. The credit is now 0\.$/);

  await says("Change class", {}, "Remove class", /^There was nothing to remove/);
  await says("Change class", { Class: "free" }, "Save", /^Class set to free/);
  await says("Change class", { Class: "free" }, "Save", /^The key was already in the class free\.$/);
  await says("Change class", {}, "Remove class", /^Class removed/);

  await press("Change terms");
  await answer({ "Rate of monthly": "$20" }, "Save");
  await shown("dialog [role=alert]").toEqual([expect.stringContaining("cannot be money")]);
  await says(undefined, { "Rate of monthly": "500" }, "Save", /^Terms saved\.$/);
  await shown(".used-now").toEqual(["60 of 500 used"]);
  await says("Change terms", {}, "Save", /^The key already had these terms\.$/);
  await press("Change terms");
  await shown("dialog dd").toEqual(["monthly: rate 500"]);
  await says(undefined, { "Rate of monthly": "700" }, "Save", /They replace: monthly: rate 500\.$/);
  await press("Change terms");
  await call("admin/terms", { ...ACME, terms: null });
  await says(undefined, {}, "Remove terms", /^The key had no terms in force\.$/);

  const anchor = (time) => ({ "Periods run from": time });
  await says("Change anchor", anchor("2025-01-15T12:00"), "Save", /^Periods run from Jan 15, 2025/);
  await says("Change anchor", anchor("2025-03-15T12:00"), "Save", /^Nothing was changed/);

  await call("admin/block", { ...ACME, duration: "1h" });
  await press("Unblock");
  await call("admin/unblock", ACME);
  await says(undefined, {}, "Unblock", /^There was no block to lift\.$/);
  await says("Reset limits", {}, "Reset", /main limit\. Not reset: monthly\..*add credit instead\.$/);
  await call("check", { ...ACME, policy: "only_quota" });
  await page.getByRole("link", { name: "only_quota" }).click();
  await shown(".used-now").toEqual(["1 of 5 used"]);
  await says("Reset limits", {}, "Reset", /^Nothing was reset\. Not reset: main limit\./);

  await follow("priced");
  await shown(".used-now").toEqual(["0 of 5,000,000 used"]);
  await says("Add credit", { Amount: "$2" }, "Add", /^Added 2,000,000\./);
});

test("what a new config strands is shown, and can be cleared", async () => {
  const resourcePersistencePath = scratchDirectory();
  const before = await startWeir(CONFIG.replace("limits:", `limits:\n  old: { ${QUOTA}, rate: 9000 }`), {
    resourcePersistencePath,
  });
  const credit = (weir, limit, amount, id, more) =>
    weir.call("admin/credit", { ...ACME, limit, amount, id, ...more });
  await before.call("admin/class", { ...ACME, class: "pro" });
  await before.call("check", { ...ACME, cost: 40 });
  await credit(before, "monthly", 50_000, HOSTILE);
  await credit(before, "old", 7, "pay_2");
  await credit(before, undefined, 3, "pay_3", { policy: "only_quota" });
  await before.call("admin/terms", { ...ACME, terms: { limits: { old: { rate: 8000 } } } });
  await expect
    .poll(async () => (await before.call("admin/customers", { policy: "only_quota" })).customers[0]?.quotas)
    .toMatchObject([{ credit: 3 }]);
  await before.stop();

  const config = `
metadata_keys: [$api_key.customer]
rate: 1000
limits:
  monthly: { ${QUOTA}, strategy: spend, rate: $20 }
classes: { free: {} }
llm: { prices: { "*": { input: 1, output: 2 } } }
`;
  const opened = await openBooks(config, { resourcePersistencePath });
  const { call, shown, press, answer, visit, says, fits } = opened;
  await credit(opened, "monthly", "$5", "pay_4");
  const { ticket } = await call("check", { ...ACME, costs: { monthly: 1 }, hold: true });
  await call("settle", { ticket, costs: { monthly: 26_500_000 } });

  await visit(ACME_KEY);
  await shown(".used-now").toEqual(["$26.50 of $20 used"]);
  await shown(".usage .badge").toEqual(["$5 paid by credit", "$1.50 overdraft"]);
  await shown("[aria-label^=Retired] strong").toEqual(
    expect.arrayContaining(["50,000 requests", "7 requests"]),
  );
  await shown(".warning").toHaveLength(4);
  await shown(".grants code").toEqual(["pay_4", "pay_2", HOSTILE]);
  await fits("stranded");

  await says("Take credit off monthly", {}, "Take off", /^Took off 50,000\. The credit is now 0\.$/);
  await shown("[aria-label^=Retired] strong").toEqual(["7 requests"]);
  await says("Change terms", { "Rate of monthly": "$30" }, "Save", /They replace: old: rate 8,000\.$/);
  await shown(".warning").toHaveLength(2);

  await press("Forget");
  await shown("dialog dd").toContain("$26.50");
  await fits("forget");
  await answer({ "Type “forget” to confirm": "forget" }, "Forget");
  await shown("[aria-label='What was erased'] .facts div").toEqual(
    expect.arrayContaining(["Credit for old (retired) 7 requests", "Terms monthly: rate $30"]),
  );
  await fits("erased");
  await press("Done");
  await shown("[aria-label^=Retired]").toEqual([]);

  await opened.follow("Customers");
  await press("Look up");
  await answer({ "Under policy": "", "Policy name": "only_quota", "Or the full key": ACME_KEY }, "Open");
  await shown(".warning").toEqual([expect.stringContaining("only_quota has left the config")]);
  await fits("policy");
  await says("Take credit off main limit", {}, "Take off", /^Took off 3\./);
  await says("Forget", { "Type “forget” to confirm": "forget" }, "Forget", /^Forgotten\.$/);
  await shown(".empty strong").toEqual(["Nothing to show"]);
});
