import { expect, test } from "vitest";
import { examineConfig, loadConfig } from "../../src/config/load.ts";
import { configView } from "../../src/config/view.ts";
import { warningsOf } from "../../src/config/warnings/index.ts";
import { OverlapKeys } from "../../src/gateway/overlap-keys.ts";

const load = (top, route = "", flag = "true") =>
  loadConfig(`rate: 10\n${top}\nroutes:\n  - { path: /a, overlap: ${flag}, ${route} }\n`);
const CLASS_HEADER = `classes: { pro: {} }\nupstream_headers: { x-plan: "\${class}" }`;
const TOKENS = "limits: { ai: { rate: 900, strategy: tokens } }";

test.each([
  ["true", true],
  ["yes", true],
  ["false", undefined],
])("overlap: %s is shown as %s", (flag, shown) => {
  expect(configView(load("", "", flag)).routes[0].overlap).toBe(shown);
});

test.each([
  ["limits: { slots: { algorithm: concurrency, rate: 2 } }", "", "a concurrency limit in the policy default"],
  ["classes: { pro: { throttle_behavior: delay } }", "", "throttle_behavior: delay in the policy default"],
  ["policies: { p: { rate: 5, algorithm: leaky_bucket } }", "policy: p", "a leaky_bucket in the policy p"],
  ["classes: { pro: { models: [gpt-5] } }", "", "models in the policy default"],
  [TOKENS, "", "a limit on tokens or spend"],
  ["classes: { pro: {} }", "classes: [pro]", "classes on the route"],
  [CLASS_HEADER, "", `\${class} in the upstream header x-plan`],
  ["", "respond: not_found", "respond"],
])("overlap is an error with %j %s", (top, route, obstacle) => {
  expect(() => load(top, route)).toThrow(`overlap: cannot be used with ${obstacle}`);
  if (obstacle !== "respond") expect(load(top, route, "false").routes[0].overlaps).toBe(false);
});

test.each([
  [TOKENS, "costs: { ai: 5 }"],
  [CLASS_HEADER, 'upstream_headers: { x-plan: "" }'],
  ["policies: { unused: { rate: 5, algorithm: concurrency } }", ""],
])("overlap is accepted with %j %s", (top, route) => {
  expect(load(top, route).routes[0].overlaps).toBe(true);
});

test("the memory of refused keys is bounded", () => {
  const { routes, policies } = load("");
  const keys = new OverlapKeys(routes);
  for (let at = 0; at <= 10_000; at += 1)
    keys.learn([{ decision: { policy: "default", key: `k${at}`, allowed: false } }], routes[0]);
  const mayOverlap = (key) => Boolean(keys.claim([{ policy: policies.get("default"), key }]));
  expect(["k0", "k10000"].map(mayOverlap)).toEqual([true, false]);
});

test.for([
  ["methods: [POST]", ["only to GET and HEAD"]],
  ["policy: none", ["no policy other than guards"]],
  ["methods: [GET]", []],
])("overlap beside %s gets the warnings %j", ([field, texts]) => {
  const examined = examineConfig(`{ rate: 9, routes: [{ overlap: true, ${field} }] }`, "The config");
  expect(warningsOf(examined).map(({ message }) => message)).toEqual(
    texts.map((text) => expect.stringContaining(text)),
  );
});
