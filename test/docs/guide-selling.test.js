import { expect, test } from "vitest";
import { read, samplesIn } from "../support/docs.js";
import { followGuide } from "../support/guide.js";

const PAGE = "docs/guides/selling.md";

test("the guide to selling leads from an API key to the month's CSV", { timeout: 300_000 }, async () => {
  await followGuide(PAGE);
});

test("the guide to selling shows the config that its template writes", () => {
  const shown = samplesIn("yaml").find(({ page }) => page === PAGE).code;
  const withoutComments = (yaml) => yaml.replace(/^\s*(?:#.*)?\n/gm, "");
  expect(withoutComments(read("examples/sell-an-api/limits.yaml"))).toBe(shown);
});
