/** The CPU that it takes to pass one slot on, by how many requests wait. It runs in Node, on a virtual clock. */
import { SlotWorld } from "../test/support/slot-world.js";
import { printTable } from "./table.js";

const WAITERS = [10, 100, 1000];
const GRANTS = 3000;
const ROUNDS = 7;

/** Each request holds the one slot for a millisecond, and then comes straight back. */
async function grantUs(waiters, tenants) {
  const world = new SlotWorld({ rate: 1 });
  for (let tenant = 0; tenant < tenants; tenant += 1)
    world.keepBusy(`tenant ${tenant}`, { open: waiters / tenants, forMs: () => 1, untilMs: Infinity });
  await world.clock.run(10);
  const [granted, startedMs] = [world.log.length, performance.now()];
  await world.clock.run(GRANTS);
  return ((performance.now() - startedMs) * 1000) / (world.log.length - granted);
}

const cases = WAITERS.flatMap((waiters) => [
  { waiters, tenants: 10, us: [] },
  ...(waiters > 10 ? [{ waiters, tenants: waiters, us: [] }] : []),
]);
for (let round = 0; round < ROUNDS; round += 1)
  for (const { waiters, tenants, us } of cases) us.push(await grantUs(waiters, tenants));
const medianUs = ({ us }) => us.toSorted((a, b) => a - b)[ROUNDS >> 1];
printTable(
  ["Waiting", "Tenants", "µs for a grant", "× 10 waiting"],
  cases.map((each) => [
    each.waiters,
    each.tenants,
    medianUs(each).toFixed(0),
    (medianUs(each) / medianUs(cases[0])).toFixed(2),
  ]),
);
