/**
 * One key, whose requests and settlements are drawn from a seed. Each step comes from a new isolate and waits for its
 * answer, so the order of the charges is known. Settlements go wrong on the way, and land during later steps.
 */
import { seeded } from "../simulation.js";
import { DELAY_MS, TIMEOUT_MS } from "./terms.js";
import { World } from "./world.js";

const LEG_MS = 5;
/** By then a delayed call has arrived, and whatever its reply sets off has too. */
const LANDED_MS = DELAY_MS + 2 * TIMEOUT_MS;
/** The platform evicts an object that has been idle for ten seconds. */
const IDLE_MS = 10_000;

export class Customer {
  /**
   * What has happened, for a model to work from. A charge is `{ kind: "charge", atMs, units }`, and its `units` become
   * the real cost when it is settled. The other kinds are "credit", "class", "terms" and "forget".
   */
  events = [];
  /** The charges that are not settled yet, each with its check. */
  #open = [];
  #grants = 0;
  #random;

  /** The config has one limit, and a class named "small", in which the key begins. */
  constructor(config, seed) {
    this.#random = seeded(seed * 7919);
    const whole = { type: "durable", timeout: `${TIMEOUT_MS}ms`, ...config };
    this.world = new World({ limits: [config] }, seeded(seed), whole);
  }

  upTo = (most) => 1 + Math.floor(this.#random() * most);
  pick = (choices) => choices[this.upTo(choices.length) - 1];
  wait = (forMs) => this.world.clock.run(forMs);

  /**
   * Returns the check. A delayed one is charged seconds after its caller was answered. That charge must be taken back,
   * unless `fail_open` let the request through.
   */
  async request(cost, fault) {
    const hold = this.pick([true, false]);
    const check = await this.#answer(this.world.check(this.#isolate(fault), { cost, hold }));
    if (!check.allowed) return check;
    const charge = { kind: "charge", atMs: check.askedMs + LEG_MS, units: cost };
    this.events.push(charge);
    this.#open.push({ charge, check });
    return check;
  }

  /** Settles any open charge: for nothing, for less, or for up to `mostExcess` more. */
  async settleOne(mostExcess, actualOf = (cost) => this.#actual(cost, mostExcess)) {
    const [open] = this.#open.splice(this.upTo(this.#open.length) - 1, 1);
    if (!open) return;
    const { charge, check } = open;
    charge.units = actualOf(check.cost);
    // Only a hold's settlement is tried again, so only that one survives a call that never arrives.
    const fault = this.pick([
      undefined,
      "delayed",
      "delayed",
      "lost",
      "late",
      ...(check.isHeld ? ["down"] : []),
    ]);
    const isolate = this.world.isolates[check.isolate];
    isolate.fault = fault;
    const settling = this.world.settle(check, charge.units);
    await this.wait(1);
    isolate.fault = undefined;
    await this.#answer(settling);
  }

  /** Settles every open charge, and waits until no message is on its way. */
  async settleAll(mostExcess, actualOf) {
    while (this.#open.length > 0) await this.settleOne(mostExcess, actualOf);
    await this.wait(LANDED_MS);
  }

  /** Half of the time, the first try is delayed and the operator sends the grant again. */
  async addCredit(amount) {
    this.#grants += 1;
    const grant = { kind: "credit", name: "", amount, id: `grant ${this.#grants}` };
    const isRepeated = this.pick([true, false]);
    if (isRepeated) await this.#answer(this.world.bill(this.#isolate("delayed"), grant));
    await this.#answer(this.world.bill(this.#isolate(), grant));
    this.events.push(grant);
    if (isRepeated) await this.wait(LANDED_MS);
  }

  /** The Durable Object learns of the class from the read. */
  async changeClass(name) {
    this.world.class = name;
    this.events.push({ kind: "class", name });
    await this.read();
  }

  /** Without a rate, this removes the terms. */
  async setTerms(rate) {
    const terms = rate === undefined ? undefined : { limits: [{ name: "", rate }] };
    await this.#answer(this.world.bill(this.#isolate(), { kind: "terms", terms }));
    this.events.push({ kind: "terms", rate });
  }

  async forget() {
    await this.#answer(this.world.order(this.#isolate(), { kind: "forget" }));
    this.events.push({ kind: "forget" });
  }

  async evict() {
    await this.wait(LANDED_MS + IDLE_MS);
    this.world.killOwners();
  }

  /** The limit's rate at this moment, and what remains of it. */
  async read() {
    const { rates, remaining } = await this.#answer(this.world.check(this.#isolate(), { cost: 0 }));
    return { rate: rates[0], remaining: remaining[0] };
  }

  statement() {
    return this.#answer(this.world.statement(this.#isolate()));
  }

  #actual(cost, mostExcess) {
    return this.pick([0, this.upTo(cost), cost + this.upTo(mostExcess)]);
  }

  /** A new isolate has no class or refusal in memory, and no earlier call to wait behind. */
  #isolate(fault) {
    const { world } = this;
    const isolate = Object.assign(world.newIsolate(world.isolates.length), { legMs: LEG_MS, fault });
    world.isolates.push(isolate);
    // A fault befalls the first call only.
    if (fault) world.clock.after(1, () => Object.assign(isolate, { fault: undefined }));
    return isolate;
  }

  async #answer(asking) {
    const answers = [];
    asking.then((event) => answers.push(event));
    await this.wait(2 * LEG_MS);
    while (answers.length === 0) await this.wait(TIMEOUT_MS / 2);
    return answers[0];
  }
}
