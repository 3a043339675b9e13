import { expect, test } from "vitest";
import { createMemoryClient } from "../../src/worker/testing.ts";

const acme = { customer: "acme" };

function start() {
  const clock = { nowMs: Date.parse("2020-01-20") };
  const config = {
    metadata_keys: ["$api_key.customer"],
    algorithm: "fixed_window",
    rate: 10,
    per: "month",
    history: true,
  };
  return { clock, weir: createMemoryClient({ config, now: () => clock.nowMs }) };
}

test("the in-memory client keeps history, terms, credit and an anchor, on the test's clock", async () => {
  const { clock, weir } = start();
  await weir.admin.setAnchor(acme, "2020-01-15");
  await weir.admin.setTerms(acme, { rate: 20, until: "2020-02-16" });
  expect(await weir.admin.addCredit(acme, { amount: 5, id: "1" })).toMatchObject({ credit: 5, added: 5 });
  expect(await weir.check({ ...acme, cost: 22 })).toMatchObject({ allowed: true, remaining: 3 });

  clock.nowMs = Date.parse("2020-02-17");
  const periods = [
    { start: "2020-02-15T00:00:00.000Z", used: 0, limit: 10 },
    { used: 22, limit: 20 },
  ];
  expect(await weir.admin.usage(acme)).toMatchObject({ terms: null, limits: [{ credit: 3, periods }] });
  await weir.admin.forget(acme);
  expect(await weir.admin.usage(acme)).toMatchObject({
    anchor: null,
    limits: [{ credit: 0, periods: [{ used: 0 }] }],
  });
});

test("its admin fails as a deployment's does", async () => {
  await expect(start().weir.admin.addCredit(acme, { amount: 5 })).rejects.toMatchObject({
    name: "WeirError",
    kind: "invalid",
    status: 400,
    detail: "id: is required",
  });
});
