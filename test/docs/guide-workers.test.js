/** The guides to a limit inside a Worker, and to calling Weir from another one, work as they are written. */
import { expect, test } from "vitest";
import { followGuide } from "../support/guide.js";

test("the guide limits a new Worker, and then an existing one", { timeout: 300_000 }, async () => {
  const { server } = await followGuide("docs/guides/own-worker.md", {
    // The reader has this folder already.
    "cd ../shop": "mkdir ../shop && cd ../shop",
  });
  expect(await (await fetch(`${server.url}/_weir/app.js`)).text()).toContain("Admin token");
  expect((await fetch(`${server.url}/products`)).headers.get("x-ratelimit-remaining")).toBe("99");
  expect((await fetch(`${server.url}/orders`, { method: "POST" })).status).toBe(400);
});

test("the guide calls Weir over a service binding", { timeout: 300_000 }, async () => {
  const { server } = await followGuide("docs/guides/another-worker.md");
  expect(await (await fetch(`${server.url}/_weir/app.js`)).text()).toContain("Admin token");
});
