/** Limits on what is in flight. */
import { freeSlots, releaseSlots, shortenSlots, slotWaitMs, takeSlots } from "../algorithms/slots.ts";
import type { Counter } from "./counter.ts";
import { latest } from "./ledger.ts";

export const slots: Counter = {
  // A turn booked for when a slot expires would keep everyone out once that slot is released.
  isBookable: false,
  takesCredit: false,
  refusalLastsMs: 0,

  adopt(draft, limit) {
    const before = draft.slots;
    draft.slots = before && shortenSlots(before, limit, draft.atMs);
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

  // Nobody would release a slot that was taken here.
  withhold() {},

  // The work is over, whatever it cost.
  correct(draft, limit, { atMs, charged }) {
    if (charged === 0 || !draft.slots) return "none";
    draft.slots = releaseSlots(draft.slots, limit, charged, atMs);
    return "before_reply";
  },
};
