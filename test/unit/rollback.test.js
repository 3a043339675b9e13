/** What release 0.2.0 can leave in a ledger during a rollback. */
import { expect, test } from "vitest";
import { withTotals } from "../../src/algorithms/quota.ts";
import { Key } from "../support/key.js";

test("a refund by 0.2.0, which does not update stages, keeps its credit through later settlements", () => {
  const key = new Key({ algorithm: "fixed_window", per: "day", history: true, rate: 0 });
  const grant = (atMs, amount) =>
    key.perform(atMs, { kind: "credit", plan: key.plan, name: "", amount, id: `${atMs}` });
  grant(10, 30);
  key.check(20, 12);
  key.check(30, 4, { holdId: "open" });
  grant(40, 1);
  const [quota] = key.ledger.quotas;
  const refunded = withTotals(quota, { used: 4, fromCredit: 4, owed: 0 }, key.originMs);
  key.ledger = { ...key.ledger, quotas: [{ ...quota, ...refunded }] };

  key.settle(50, "open", 1);
  key.check(60, 1, { holdId: "free" });
  key.settle(70, "free", 0);
  expect(key.ledger.quotas).toMatchObject([{ credit: 30, period: { used: 1, fromCredit: 1 } }]);
});
