import { test } from "vitest";
import { followGuide } from "../support/guide.js";
import { startStandIn } from "../support/stand-in.js";

const PAGE = "docs/guides/gateway.md";

test("the guide to a gateway limits an API, a route, and then only in shadow", {
  timeout: 300_000,
}, async () => {
  await followGuide(PAGE, await startStandIn(PAGE));
});
