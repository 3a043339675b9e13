/** One key with history, in its owner, on a virtual clock. */
import { messageOf } from "../../src/owner/protocol.ts";
import { ruleOf } from "./key.js";
import { Host } from "./simulation.js";
import { VirtualClock } from "./virtual-clock.js";

export class Customer {
  delivered = [];

  constructor(config, start = "2026-12-10") {
    this.clock = new VirtualClock(Date.parse(start));
    this.host = new Host(this.clock);
    this.host.courier = async (delivery) => void this.delivered.push(delivery);
    this.use(config);
  }

  use(config) {
    this.plan = ruleOf(config).plan;
    return this;
  }

  perform(operation) {
    const message = {
      ...messageOf([{ plan: this.plan, ...operation }]),
      label: { policy: "default", key: "k" },
    };
    return this.host.owner.run(message).results[0];
  }

  check(cost, holdId) {
    return this.perform({ kind: "check", costs: this.plan.limits.map(() => cost), maxDelayMs: 0, holdId });
  }

  settle(holdId, cost) {
    return this.perform({ kind: "settle", holdId, actual: { cost } });
  }

  credit(amount, id = "a") {
    return this.perform({ kind: "credit", name: "", amount, id });
  }

  /** As stored: the owner is killed first. */
  get quota() {
    this.host.kill();
    return this.perform({ kind: "statement" }).quotas[0];
  }

  get used() {
    const { period, closed } = this.quota;
    return [period, ...closed].map(({ used }) => used);
  }

  get remaining() {
    return this.check(0).readings[0].remaining;
  }

  get events() {
    return this.delivered.flatMap(({ event }) =>
      event
        ? [
            [
              event.percent ?? (event.lowCredit === undefined ? "closed" : "low"),
              event.credit ?? event.period.used,
            ],
          ]
        : [],
    );
  }
}
