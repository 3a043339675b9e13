import fc from "fast-check";
import { expect, test } from "vitest";
import { Flood } from "../../src/log/flood.ts";
import { newRequestId } from "../../src/log/request-id.ts";

test("a subject gets one line in ten seconds, with the number skipped", () => {
  const flood = new Flood();
  const lines = Array.from({ length: 1001 }, (_, at) => flood.admit("acme", at * 10)).filter(Boolean);
  expect(lines).toEqual([{ skipped: 0 }, { skipped: 999 }]);
});

test("a flood writes at most ten lines a second, and later lines account for all the rest", () => {
  const bursts = fc.array(fc.array(fc.nat(1500), { maxLength: 40, size: "max" }), {
    maxLength: 200,
    size: "max",
  });
  const property = fc.property(bursts, (seconds) => {
    const flood = new Flood();
    const written = seconds.map((subjects, at) =>
      subjects.flatMap((each) => flood.admit(`${each}`, at * 1000) ?? []),
    );
    expect(Math.max(...written.map(({ length }) => length))).toBeLessThanOrEqual(10);
    const subjects = [...new Set(seconds.flat())];
    const later = subjects.map((each, at) => flood.admit(`${each}`, 1e6 + at * 1000));
    const counts = [...written.flat(), ...later].map(
      ({ skipped, skippedOthers = 0 }) => 1 + skipped + skippedOthers,
    );
    expect(counts.reduce((sum, count) => sum + count, 0)).toBe(seconds.flat().length + subjects.length);
  });
  fc.assert(property, { seed: 22, numRuns: 20 });
});

test("request ids keep their form, and differ, across draws of random bytes", () => {
  const ids = Array.from({ length: 1000 }, newRequestId);
  expect(new Set(ids.filter((id) => /^req_[0-9a-f]{16}$/.test(id))).size).toBe(1000);
});
