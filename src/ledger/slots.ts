/** Keeps concurrency limits. A request takes slots while it is in flight, and settling it releases them. */
import { freeSlots, releaseSlots, shortenSlots, slotWaitMs, takeSlots } from "../algorithms/slots.ts";
import type { Counter } from "./counter.ts";
import { latest } from "./ledger.ts";

export const slots: Counter = {
  // A request scheduled for a slot's expiry would keep everyone behind it waiting, even after the slot was released.
  canSchedule: false,
  takesCredit: false,
  refusalLastsMs: 0,

  adopt(draft, limit) {
    const before = draft.slots;
    draft.slots = before ? shortenSlots(before, limit, draft.atMs) : undefined;
    return draft.slots !== before;
  },

  read: ({ slots = [] }, limit) => ({
    remaining: Math.max(0, freeSlots(slots, limit)),
    fullAtMs: latest(slots, ({ name, untilMs }) => (name === limit.name ? untilMs : 0)),
  }),

  longestWaitMs: () => Infinity,

  waitMs: ({ slots = [], atMs }, limit, cost) => slotWaitMs(slots, limit, cost, atMs),

  take(draft, limit, cost, atMs) {
    if (cost > 0) draft.slots = takeSlots(draft.slots ?? [], limit, cost, atMs);
    return true;
  },

  // Slots are never withheld, because no request would release them.
  withhold() {},

  // Settling means that the work is over, so its slots are released whatever it cost.
  correct(draft, limit, { atMs, charged }) {
    if (charged === 0 || !draft.slots) return "none";
    draft.slots = releaseSlots(draft.slots, limit, charged, atMs);
    return "before_reply";
  },
};
