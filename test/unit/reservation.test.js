/** What a reservation sends to its ledger, and how receipts pass between releases. */
import { describe, expect, test } from "vitest";
import { LateCharge } from "../../src/limiter/late-charge.ts";
import { Reservation } from "../../src/limiter/reservation.ts";
import { messageOf, operationsIn, resultOf } from "../../src/owner/protocol.ts";
import { fromVersion1 } from "../../src/owner/version-1.ts";
import { ruleOf } from "../support/key.js";
import { VirtualClock } from "../support/virtual-clock.js";

const { plan } = ruleOf({ rate: 100 });
const BARE = { limits: plan.limits, costs: [10], atMs: 5, generation: 7 };
const HELD = { ...BARE, id: "hold" };
const FAILS = Symbol("fails");
const UNSENT = Symbol("times out in the queue");

/** A ledger that gives these answers in turn. `sent` says what each message had, once all retries are over. */
function ledgerAnswering(...answers) {
  const [clock, operations] = [new VirtualClock(0), []];
  const perform = async (operation) => {
    const answer = answers[operations.push(operation) - 1] ?? true;
    if (answer === FAILS) throw new Error("timed out");
    if (answer === UNSENT) throw Object.assign(new Error("timed out"), { unsent: true });
    return answer;
  };
  const sent = async () => {
    await clock.run(60_000);
    return operations.map(({ holdId, receipt }) => [holdId && "id", receipt && "receipt"].join(""));
  };
  const context = { clock, caller: { waitUntil() {} }, policyName: "default", warn() {} };
  return { ledger: { name: "ledger", perform }, context, operations, sent };
}

test.each([
  ["a hold is settled by its id", HELD, [true], ["id"]],
  ["a hold is tried until it is answered", HELD, [FAILS, FAILS, true], ["id", "id", "id"]],
  ["a hold that is gone is settled by its receipt", HELD, [false, FAILS], ["id", "receipt"]],
  ["a hold that is gone after a failed try may have been settled", HELD, [FAILS, false], ["id", "id"]],
  ["a hold that has expired is settled by its receipt alone", { ...HELD, atMs: -1e6 }, [FAILS], ["receipt"]],
  ["a receipt that never left the isolate is sent again", BARE, [UNSENT, FAILS], ["receipt", "receipt"]],
  ["a receipt is never repeated", BARE, [FAILS], ["receipt"]],
])("%s, and only the first settlement counts", async (_what, receipt, answers, expected) => {
  const { ledger, context, sent } = ledgerAnswering(...answers);
  const reservation = new Reservation(ledger, receipt, context);
  await Promise.all([reservation.settle({ cost: 3 }), reservation.cancel()]);
  expect(await sent()).toEqual(expected);
});

describe("a Durable Object that answers late", () => {
  test("gets no receipt for a ticket that was used elsewhere", async () => {
    const { ledger, context, sent } = ledgerAnswering(false);
    const late = new LateCharge([10], context);
    late.answered({ outcome: "allowed", receipt: HELD }, ledger, context.caller);
    late.ended({ cost: 3 }, context.caller);
    expect(await sent()).toEqual(["id"]);
  });

  test("with a refusal is charged the estimate, which is then corrected", () => {
    const { ledger, context, operations } = ledgerAnswering();
    const late = new LateCharge([10], context);
    late.admitted(context.caller);
    late.answered({ outcome: "over_limit", receipt: { ...BARE, costs: [] } }, ledger, context.caller);
    late.ended({ cost: 3 }, context.caller);
    expect(operations).toMatchObject([
      { receipt: { costs: [] }, actual: { costs: new Map([["", 10]]) } },
      { receipt: BARE, actual: { cost: 3 } },
    ]);
  });
});

describe("between releases,", () => {
  test("a receipt travels with its limits in a plan, where 0.2.0 reads them, and keeps its generation", () => {
    const message = messageOf([{ kind: "settle", receipt: BARE, actual: {} }]);
    expect(message.operations).toMatchObject([
      { kind: "settle_receipt", receipt: { plan: { limits: plan.limits } } },
    ]);
    expect(operationsIn(message)).toMatchObject([{ kind: "settle", receipt: BARE }]);
  });

  test.each([
    ["an allowed check", { outcome: "allowed" }, { costs: [10], id: "hold" }],
    ["an estimate that was cut", { outcome: "allowed", costs: [4] }, { costs: [4], id: "hold" }],
    ["a refusal", { outcome: "over_limit" }, { costs: [] }],
  ])("the reply of 0.2.0 to %s gains a receipt", (_what, verdict, charge) => {
    const { receipt } = resultOf(
      { kind: "check", plan, costs: [10], holdId: "hold" },
      { ...verdict, atMs: 5 },
    );
    expect(receipt).toEqual({ limits: plan.limits, atMs: 5, generation: 5, ...charge });
  });

  test("a lease from 0.2.0 gains a receipt for what was granted", () => {
    const { receipt } = resultOf({ kind: "lease", plan, wanted: [10] }, { units: [4], atMs: 5 });
    expect(receipt).toEqual({ limits: plan.limits, costs: [4], atMs: 5, generation: 5 });
  });

  test("each cost of a version 1 hold stays with its limit", () => {
    const meters = ["a", "b", "c"].map((name) => ({ limit: { ...plan.limits[0], name } }));
    const [hold] = fromVersion1({
      meters,
      queue: [],
      holds: [{ units: [3, 0, 8], positions: [2, 0] }],
    }).holds;
    expect(hold).toMatchObject({ plan: { limits: [{ name: "c" }, { name: "a" }] }, costs: [8, 3] });
  });
});
