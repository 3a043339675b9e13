/** The dashboard of a running Weir, in Chromium. */
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { launchChromium } from "./browser.js";
import { startWeir } from "./system.js";

export const HOSTILE = `<img src=x onerror=alert(1)>"'&amp;#?/%20,${"w".repeat(70)}`;

let browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

/** Opens the sign-in page. No test may leave an error, a breach of the page's policy or an outside request. */
export async function openDashboard(config, { weir, resourcePersistencePath, ...options } = {}) {
  const started = await startWeir(config, { weir, resourcePersistencePath });
  const page = await browser.newPage({ timezoneId: "UTC", ...options });
  const [faults, addresses] = [[], []];
  page.setDefaultTimeout(15_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on(
    "console",
    (message) => /Content.Security.Policy|Trusted/i.test(message.text()) && faults.push(message.text()),
  );
  page.on("dialog", (dialog) => faults.push(dialog.message()));
  page.on("request", (request) => addresses.push(request.url()));
  page.on("framenavigated", (frame) => addresses.push(frame.url()));
  onTestFinished(async () => {
    await page.close();
    expect([
      ...faults,
      ...addresses.filter((address) => !address.startsWith(`${started.url}/_weir/`)),
    ]).toEqual([]);
  });
  const response = await page.goto(`${started.url}/_weir/`);

  const press = (name, within = page) => within.getByRole("button", { name, exact: true }).click();
  const dialog = page.getByRole("dialog");
  /** Fills in the open dialog, by label, and presses one of its buttons. */
  async function answer(fields, name) {
    for (const [label, value] of Object.entries(fields)) {
      const control = dialog.getByLabel(label, { exact: true });
      const isSelect = await control.evaluate(({ tagName }) => tagName === "SELECT");
      await (isSelect ? control.selectOption(value) : control.fill(value));
    }
    await press(name, dialog);
  }
  return {
    ...started,
    page,
    response,
    press,
    answer,
    follow: (name) => page.getByRole("link", { name, exact: true }).click(),
    /** The texts of what a selector finds, with their white space folded. */
    shown: (selector) =>
      expect.poll(async () =>
        (await page.locator(selector).allInnerTexts()).map((text) => text.replace(/\s+/g, " ").trim()),
      ),
    /** All that a browser's history or a server's log could hold. */
    seen: async () => `${addresses} ${await page.title()}`,
    async signIn(token = "admin-token") {
      await page.getByLabel("Admin token").fill(token);
      await page.keyboard.press("Enter");
    },
  };
}
