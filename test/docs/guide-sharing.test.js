import { test } from "vitest";
import { followGuide } from "../support/guide.js";
import { startStandIn } from "../support/stand-in.js";

const PAGE = "docs/guides/sharing.md";

test("the guide to sharing serves a light customer during a flood, and shows who waits", {
  timeout: 300_000,
}, async () => {
  await followGuide(PAGE, await startStandIn(PAGE));
});
