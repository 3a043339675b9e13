/** What 1,000 address ranges in `overrides` add to a check. Usage: ranges.js */
import { createMemoryClient } from "../src/worker/testing.ts";
import { printTable } from "./table.js";

const [RANGES, ROUNDS, CHECKS] = [1000, 15, 5000];
const LIMITS = { metadata_keys: ["$ip"], rate: 1e9 };

/** Ranges of nine sizes, since a check costs one look-up for each size. `address` is in the last range. */
const VERSIONS = {
  IPv4: { range: (at) => `${11 + (at >> 8)}.${at % 256}.0.0/${16 + (at % 9)}`, address: "14.231.0.1" },
  IPv6: { range: (at) => `2001:${at.toString(16)}::/${32 + (at % 9)}`, address: "2001:3e7::1" },
};

async function microsecondsPerCheck(weir, $ip, sourceKind) {
  const startMs = performance.now();
  for (let sent = 0; sent < CHECKS; sent += 1) {
    const decision = await weir.check({ metadata: { $ip } });
    if (!decision.allowed || decision.sourceKind !== sourceKind) throw new Error("The wrong rule applied");
  }
  return ((performance.now() - startMs) * 1000) / CHECKS;
}

const rows = [];
for (const [version, { range, address }] of Object.entries(VERSIONS)) {
  const overrides = Array.from({ length: RANGES }, (_, at) => ({ matches: { $ip: range(at) }, rate: 2e9 }));
  const [plain, ranged] = [LIMITS, { ...LIMITS, overrides }].map((config) =>
    createMemoryClient({ config: JSON.stringify(config) }),
  );
  const rounds = [];
  for (let round = 0; round < ROUNDS; round += 1)
    rounds.push([
      await microsecondsPerCheck(plain, address, "fallback"),
      await microsecondsPerCheck(ranged, address, "override"),
    ]);
  const median = (figureOf) => Float64Array.from(rounds, figureOf).sort()[ROUNDS >> 1].toFixed(2);
  rows.push([
    version,
    median(([none]) => none),
    median(([, all]) => all),
    median(([none, all]) => all / none),
  ]);
}
printTable(["Addresses", "µs, no overrides", `µs, ${RANGES} ranges`, "Ratio"], rows);
