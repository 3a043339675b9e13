/** Plays the worked examples of docs/reference/billing.md, and compares the results with the figures in its tables. */
import { expect, test } from "vitest";
import { createMemoryClient } from "../../src/worker/testing.ts";
import { read } from "../support/docs.js";

const KEY = { key: "acme" };

/** The rows of the table whose first heading is given. A cell that holds only a number becomes one. */
function rowsUnder(heading) {
  const table = read("docs/reference/billing.md")
    .split("\n\n")
    .find((block) => block.startsWith(`| ${heading} |`));
  const parsed = (cell) => (/^[\d,]+$/.test(cell) ? Number(cell.replaceAll(",", "")) : cell);
  return table
    .split("\n")
    .slice(2)
    .map((row) => row.slice(2, -2).split(" | ").map(parsed));
}

function customerWithAllowance(rate) {
  let nowMs = Date.parse("2030-01-10");
  let rateOfClass = rate;
  const quota = { algorithm: "fixed_window", rate, per: "month", history: true };
  const weir = createMemoryClient({
    config: { ...quota, resolver_cache_ttl: "1s", classes: { 100: { rate: 100 }, 1000: { rate: 1000 } } },
    resolveClass: () => String(rateOfClass),
    now: () => nowMs,
  });
  const wait = (ms) => {
    nowMs += ms;
  };
  return {
    wait,
    charge: (cost) => weir.check({ ...KEY, cost, hold: true }),
    settle: ({ ticket }, cost) => weir.settle({ ticket, cost }),
    topUp: (amount) => weir.admin.addCredit(KEY, { amount, id: crypto.randomUUID() }),
    changeClass(newRate) {
      rateOfClass = newRate;
      wait(60_000);
    },
    /** `used`, the allowance that is left, and credit. */
    async figures() {
      const { remaining } = await weir.check({ ...KEY, cost: 0 });
      const [{ credit, periods }] = (await weir.admin.usage(KEY)).limits;
      return [periods[0].used, remaining - credit, credit];
    },
  };
}

test("a month goes as its table says", async () => {
  const customer = customerWithAllowance(100);
  let held;
  const steps = [
    () => customer.topUp(50),
    () => customer.charge(90),
    () => customer.charge(30),
    () => customer.charge(40),
    async () => {
      held = await customer.charge(10);
    },
    () => customer.settle(held, 45),
    () => customer.topUp(200),
    () => customer.wait(25 * 86_400_000),
  ];
  const figures = [];
  for (const step of steps) {
    await step();
    figures.push(await customer.figures());
  }
  expect(figures).toEqual(rowsUnder("What happens").map((row) => row.slice(1, 4)));
});

test.for(rowsUnder("It is settled at"))(
  "an estimate of 120 that is settled at %s",
  async ([cost, ...shown]) => {
    const customer = customerWithAllowance(100);
    await customer.topUp(50);
    const held = await customer.charge(120);
    if (cost !== "Never") await customer.settle(held, cost);
    expect(await customer.figures()).toEqual(shown.slice(0, 3));
  },
);

test.for(rowsUnder("So far this period"))("a change of class after %s", async ([story, newRate, left]) => {
  const [used, rate, credit = 0] = story.replaceAll(",", "").match(/\d+/g).map(Number);
  const customer = customerWithAllowance(rate);
  if (credit) await customer.topUp(credit);
  await customer.settle(await customer.charge(1), used);
  customer.changeClass(newRate);
  expect(await customer.figures()).toEqual([used, left, 0]);
});
