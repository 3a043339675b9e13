import fc from "fast-check";
import ipaddr from "ipaddr.js";
import { expect, test } from "vitest";
import { examineConfig, loadConfig } from "../../src/config/load.ts";
import { warningsOf } from "../../src/config/warnings/index.ts";
import { overrideFor } from "../../src/policy/precedence.ts";
import { identify } from "../../src/policy/unique-key.ts";
import { createMemoryClient } from "../../src/worker/testing.ts";

/** The entry at position N has the rate N + 1, and the top level has 99. */
const configWith = (matches, more = "metadata_keys: [$ip]") =>
  `${more}\nrate: 99\noverrides:\n${matches.map((each, at) => `  - { matches: { ${each} }, rate: ${at + 1} }`).join("\n")}`;

function rateOf(config, values) {
  const policy = loadConfig(config).policies.get("default");
  const { key } = identify(policy, ({ name }) => [values[name] ?? []].flat());
  return (overrideFor(policy, key)?.rule ?? policy.topLevel).plan.limits[0].rate;
}

test.for([
  ["192.0.2.127", 2],
  ["192.0.2.128", 1],
  ["::ffff:192.0.2.255", 1],
  ["192.0.3.0", 5],
  ["198.51.100.7", 2],
  ["198.51.100.8", 3],
  ["2001:db8:0:1::9", 3],
  ["2001:DB8:ffff::1", 4],
  ["2001:db9::1", 99],
  [undefined, 99],
])("%s meets the entry with rate %i", ([$ip, rate]) => {
  const config = configWith([
    "$ip: 192.0.2.128/25",
    "$ip: [192.0.2.0/24, 198.51.100.7]",
    '$ip: [198.51.100.8/32, "2001:db8:0:1::/64"]',
    '$ip: "2001:db8::/32"',
    "$ip: 0.0.0.0/0",
  ]);
  expect(rateOf(config, { $ip })).toBe(rate);
});

test.for([
  [128, "2001:db8::100/120", "2001:db8::1ff", "2001:db8::200"],
  [48, "2001:db8::/47", "2001:db8:1:2::1", "2001:db8:2::1"],
  [24, "192.0.2.0/24", "192.0.2.9", "192.0.3.0"],
])("under ipv6_prefix %i, %s holds %s and not %s", ([prefix, range, inside, outside]) => {
  const config = configWith([`$ip: "${range}"`], `metadata_keys: [$ip]\nipv6_prefix: ${prefix}`);
  expect([inside, outside].map(($ip) => rateOf(config, { $ip }))).toEqual([1, 99]);
});

test("the entry is the one that reading the list from the top finds", () => {
  const address = fc.nat(31).map((last) => `192.0.2.${last}`);
  const range = fc
    .tuple(address, fc.integer({ min: 26, max: 32 }))
    .map(([ip, bits]) => `${ipaddr.IPv4.networkAddressFromCIDR(`${ip}/${bits}`)}/${bits}`);
  const method = fc.constantFrom("GET", "POST");
  const entry = fc.record(
    { $ip: fc.array(range, { minLength: 1, maxLength: 3 }), $method: method },
    { requiredKeys: [] },
  );
  const property = fc.property(
    fc.array(entry, { minLength: 1 }),
    address,
    method,
    (entries, $ip, $method) => {
      const holds = (cidr) => ipaddr.parse($ip).match(ipaddr.parseCIDR(cidr));
      const first = entries.findIndex(
        (each) => (each.$ip?.some(holds) ?? true) && (each.$method ?? $method) === $method,
      );
      const matches = entries.map((each) => JSON.stringify(each).slice(1, -1));
      const rate = rateOf(configWith(matches, "metadata_keys: [$method, $ip]"), { $ip, $method });
      expect(rate).toBe(first < 0 ? 99 : first + 1);
    },
  );
  fc.assert(property, { seed: 23, numRuns: 150 });
});

test.for([
  ["192.0.2.0/33", "is not a range of addresses"],
  ["10/8", "is not a range of addresses"],
  ["192.0.2.0/", "is not a range of addresses"],
  ["192.0.2.7/24", "does not begin at its first address"],
  ["2001:db8::1/32", "does not begin at its first address"],
  ["2001:db8::/80", "smaller than one client's /64"],
  ["::ffff:192.0.2.0/120", "write it as IPv4"],
  ["192.0.2.0/24", "while $ip is secret", "metadata_keys: [$ip]\nsecret_keys: [$ip]"],
])("the range %s is refused: %s", ([range, message, more]) => {
  expect(() => loadConfig(configWith([`$ip: "${range}"`], more))).toThrow(message);
});

test.for([
  [["$ip: 10.0.0.0/8", "$ip: [10.1.0.0/16, 10.2.0.1]"], 1],
  [["$ip: 10.0.0.0/16", "$ip: 10.0.0.0/8"], 0],
  [["$ip: 10.0.0.0/8", "$ip: [10.1.0.0/16, 11.0.0.1]"], 0],
  [["$ip: 10.0.0.0/8, $method: GET", "$ip: 10.1.0.0/16"], 0],
])("%j has %i hidden entries", ([matches, count]) => {
  const warnings = warningsOf(
    examineConfig(configWith(matches, "metadata_keys: [$ip, $method]"), "limits.yaml"),
  );
  expect(warnings.filter(({ message }) => message.includes("never used"))).toHaveLength(count);
});

test("in the in-memory client, each address of a range has its own count", async () => {
  const weir = createMemoryClient({ config: configWith(["$ip: 192.0.2.0/24"]), now: () => 0 });
  const allowed = [];
  for (const $ip of ["192.0.2.1", "192.0.2.1", "192.0.2.2", "192.0.3.1", "192.0.3.1"])
    allowed.push((await weir.check({ metadata: { $ip } })).allowed);
  expect(allowed).toEqual([true, false, true, true, true]);
});
