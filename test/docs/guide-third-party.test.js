/** Follows the guide to sharing a third party's quota, with a server on loopback as the third party. */
import { expect, test } from "vitest";
import { followGuide } from "../support/guide.js";
import { startOrigin } from "../support/system.js";

test("two Workers share three calls, and the fourth is never sent", { timeout: 180_000 }, async () => {
  let calls = 0;
  const partner = await startOrigin((_request, response) => {
    calls += 1;
    response.end("Prices");
  });
  await followGuide("docs/guides/third-party.md", { "https://example.com": partner.url });
  expect(calls).toBe(3);
});
