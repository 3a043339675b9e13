/** Follows docs/guides/replaying.md as a reader would. */
import { test } from "vitest";
import { followGuide } from "../support/guide.js";

test("the guide to replaying prints the reports that it shows", { timeout: 120_000 }, async () => {
  await followGuide("docs/guides/replaying.md");
});
