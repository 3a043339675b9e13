import autocannon from "autocannon";

const USUAL = { rate: 1e12, type: "durable", keys: 1, connections: 64, status: 200 };

export const WORKLOADS = {
  hot: USUAL,
  keys: { ...USUAL, keys: 200 },
  flood: { ...USUAL, rate: 10, status: 429 },
  global: { ...USUAL, type: "global" },
  single: { ...USUAL, connections: 1 },
};

export function configFor({ rate, type }) {
  return {
    metadata_keys: ["x-customer-id"],
    type,
    rate,
    per: "1h",
    classes: { free: {} },
    default_class: "free",
  };
}

export function quantile(values, share) {
  return Float64Array.from(values).sort()[Math.floor((values.length - 1) * share)];
}

/**
 * Keeps `connections` busy for `seconds`, each going round the keys from a different start. `headers`, or a function
 * that gives them anew for each request, takes the place of a key's own. A list has one entry for each key.
 */
export async function load(url, { keys, connections, status, headers }, seconds) {
  const requests = Array.from({ length: keys }, (_, key) =>
    typeof headers === "function"
      ? { setupRequest: (request) => ({ ...request, headers: headers() }) }
      : {
          headers: (Array.isArray(headers) ? headers[key] : headers) ?? {
            "x-customer-id": `customer-${key}`,
          },
        },
  );
  let clients = 0;
  const setupClient = (client) => {
    const start = Math.floor((clients++ * keys) / connections);
    client.setRequests([...requests.slice(start), ...requests.slice(0, start)].map((each) => ({ ...each })));
  };
  const latenciesMs = [];
  let unexpected = 0;
  const run = autocannon({ url, connections, duration: seconds, sampleInt: 250, setupClient });
  run.on("response", (_client, code, _bytes, ms) => {
    latenciesMs.push(ms);
    if (code !== status) unexpected += 1;
  });
  const { duration, errors } = await run;
  return {
    requests: latenciesMs.length,
    unexpected: unexpected + errors,
    perSecond: latenciesMs.length / duration,
    p50Ms: quantile(latenciesMs, 0.5),
    p99Ms: quantile(latenciesMs, 0.99),
  };
}
