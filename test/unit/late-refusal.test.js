/** Under `fail_open`, a request can go ahead although its Durable Object, answering late, refuses it. */
import { expect, test } from "vitest";
import { Key } from "../support/key.js";

test("a refused first request that was charged its estimate can still be corrected", () => {
  const prepaid = { algorithm: "fixed_window", per: "day", history: true, rate: 0 };
  const { receipt } = new Key(prepaid).check(0, 10);
  // The refusal stored nothing.
  const key = new Key(prepaid);
  key.perform(50, { kind: "settle", receipt, actual: { cost: 10 } });
  key.perform(100, { kind: "settle", receipt: { ...receipt, costs: [10] }, actual: { cost: 3 } });
  expect(key.ledger.quotas[0].period.used).toBe(3);
});
