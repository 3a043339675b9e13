import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { openDashboard } from "../support/dashboard.js";
import { BUNDLE_DIR } from "../support/deployment.js";
import { scratchDirectory, startOrigin, statusOf } from "../support/system.js";

/** A copy of the bundle whose clock jumps ahead when it forwards a request with the header x-skip-ms. */
function bundleWithClock() {
  const directory = scratchDirectory();
  const clock = `{
    const [realNow, realFetch] = [Date.now, fetch];
    let aheadMs = 0;
    Date.now = () => realNow() + aheadMs;
    globalThis.fetch = (url, init) => {
      aheadMs += Number(new Headers(init?.headers).get("x-skip-ms"));
      return realFetch(url, init);
    };
  }`;
  cpSync(BUNDLE_DIR, directory, { recursive: true });
  writeFileSync(join(directory, "index.js"), clock + readFileSync(join(BUNDLE_DIR, "index.js"), "utf8"));
  return directory;
}

test("ten minutes after a burst of refusals and an outage, the dashboard shows both, with the limit that refused", async () => {
  const origin = await startOrigin((request, response) =>
    request.url === "/cut"
      ? request.socket.destroy()
      : response.writeHead(Number(request.url.slice(-3))).end(),
  );
  const { page, url, shown, signIn, call } = await openDashboard(
    `
upstream: ${origin.url}
metadata_keys: [x-customer-id]
rate: 100
limits: { daily: { rate: 4, per: 1d } }
policies: { search: { metadata_keys: [x-customer-id], rate: 1, per: 1d } }
routes: [{ path: /open/*, policy: none }, { path: /search/*, policy: search }, {}]
`,
    { weir: { directory: bundleWithClock() } },
  );
  const statuses = [];
  for (const path of "/200 /404 /503 /cut /200 /200 /200 /open/500 /search/200 /search/200".split(" "))
    statuses.push(await statusOf(url + path, { headers: { "x-customer-id": "kim" } }));
  expect(statuses).toEqual([200, 404, 503, 502, 429, 429, 429, 500, 200, 429]);
  const recorded = async () => (await call("admin/refusals", { key: "x-customer-id:kim" })).refusals;
  await expect.poll(recorded).toContainEqual(expect.objectContaining({ policy: "search" }));
  await statusOf(`${url}/open/200`, { headers: { "x-skip-ms": "600000" } });

  const fits = async (name) => {
    for (const width of [360, 1100]) {
      await page.setViewportSize({ width, height: 800 });
      expect(await page.evaluate(() => document.documentElement.scrollWidth), name).toBe(width);
    }
  };
  await signIn();
  await shown(".totals dd").toEqual(["9", "5", "0", "4", "3"]);
  expect(await page.getByLabel("Range").inputValue()).toBe("1h");
  await shown(".totals .alarm").toEqual(["Upstream failures 3"]);
  await shown("[aria-label='Refusals by reason'] tbody tr").toEqual([
    expect.stringMatching(/^Over the limit default.daily .* 3$/),
    expect.stringMatching(/^Over the limit search .* 1$/),
  ]);
  await shown(".health").toEqual([expect.stringMatching(/^Weir \d\S+ Its health check passed/)]);
  await fits("traffic");
  await page.getByLabel("Range").selectOption("5m");
  await shown(".totals dd").toEqual(["0", "0", "0", "0"]);
  await page.getByLabel("Range").selectOption("1h");

  await page.getByLabel("Most refused keys").getByRole("link").first().click();
  await shown(".refusals tbody tr").toContainEqual(
    expect.stringMatching(/\d\d:\d\d default.daily Over the limit \d$/),
  );
  await shown(".refusals tbody tr").toContainEqual(expect.stringMatching(/ search Over the limit 1$/));
  await fits("customer");
});

test("a failed health check is shown, and a customer's page works while the metrics do not", async () => {
  const { page, url, shown, signIn } = await openDashboard("rate: 5", {
    weir: {
      bindings: { ANALYTICS_ACCOUNT_ID: "abc", ANALYTICS_TOKEN: "secret" },
      outboundService: () => new Response("<b>no</b>", { status: 403 }),
    },
  });
  await signIn();
  await shown(".health").toEqual([expect.stringMatching(/check failed.*analytics_engine.*<b>no<\/b>/)]);
  await page.goto(`${url}/_weir/#policy=default&key=default`);
  await shown("[aria-label=Refusals] .note").toEqual([expect.stringMatching(/could not be read.*403/)]);
  await shown(".badge.good").toEqual(["Within its limits."]);
});
