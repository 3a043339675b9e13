/** Requests that wait for a slot over real sockets. Each is a request of its own, whose promises and timers die with it. */
import { describe, expect, test } from "vitest";
import { QUITTER, sleep, startOrigin, startWeir, statusOf, times } from "../support/system.js";

describe.each(["local", "durable"])("under type %s", (type) => {
  test("a crowd takes turns, and a waiter who hangs up makes way", { timeout: 20_000 }, async () => {
    const reached = [];
    const held = Promise.withResolvers();
    let [inFlight, mostInFlight] = [0, 0];
    const origin = await startOrigin(async ({ url }, response) => {
      reached.push(url);
      mostInFlight = Math.max(mostInFlight, ++inFlight);
      await held.promise;
      await sleep(5);
      inFlight -= 1;
      response.end("done");
    });
    const slots = { type, algorithm: "concurrency", rate: 1, throttle_behavior: "delay", max_delay: "10s" };
    const config = {
      rate: 100,
      per: "30d",
      upstream: origin.url,
      policies: { origin: slots },
      routes: [{ policy: ["default", "origin"] }],
    };
    const { url, urls, remaining } = await startWeir(config, { others: [QUITTER] });
    const holder = statusOf(`${url}/holder`);
    await expect.poll(() => reached).toEqual(["/holder"]);
    // The first in line is the one whose timer looks after the queue.
    const quitter = statusOf(`${urls.quitter}/quitter`);
    await expect.poll(() => remaining()).toBe(98);
    const crowd = times(12, () => statusOf(`${url}/crowd`));
    await expect.poll(() => remaining()).toBe(86);
    await Promise.all([quitter, statusOf(`${urls.quitter}/hang-up`)]);
    await expect.poll(() => remaining()).toBe(87);
    held.resolve();
    expect([await holder, ...(await crowd)]).toEqual(Array(13).fill(200));
    expect([mostInFlight, reached.includes("/quitter")]).toEqual([1, false]);
    await expect.poll(() => remaining({ policy: "origin" })).toBe(1);
  });
});

test("under type local, the slots of dead holders pass from one waiting request to the next", async () => {
  const { call } = await startWeir({ type: "local", algorithm: "concurrency", rate: 1, per: "200ms" });
  const decisions = await times(4, () => call("check", { maxDelayMs: 3000 }));
  expect(decisions.map(({ allowed }) => allowed)).toEqual([true, true, true, true]);
  expect(Math.max(...decisions.map(({ delayMs }) => delayMs))).toBeGreaterThan(200);
});
