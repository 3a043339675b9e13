/** A contender, unchanged, with a count of all that Cloudflare would bill. Local objects share its isolate. */
import { env, WorkerEntrypoint } from "cloudflare:workers";
import { Bucket as Unmetered } from "./index.js";

export { default } from "./index.js";

const counts = { calls: 0, rows: 0, kvReads: 0, points: 0 };

function count(name, holder, ...methods) {
  for (const method of methods.filter((each) => holder?.[each])) {
    const original = holder[method];
    holder[method] = function (...given) {
      counts[name] += 1;
      return original.apply(this, given);
    };
  }
}

count("calls", Unmetered.prototype, "run", "update", "alarm");
count("kvReads", env.CLASSES && Object.getPrototypeOf(env.CLASSES), "get");
count("points", env.METRICS && Object.getPrototypeOf(env.METRICS), "writeDataPoint");

let isCountingRows = false;

export class Bucket extends Unmetered {
  constructor(state, bindings) {
    super(state, bindings);
    if (isCountingRows) return;
    isCountingRows = true;
    count("rows", Object.getPrototypeOf(state.storage), "put", "setAlarm", "deleteAlarm", "deleteAll");
    count("rows", Object.getPrototypeOf(state.storage.kv), "put");
  }
}

export class Counts extends WorkerEntrypoint {
  fetch() {
    return Response.json(counts);
  }
}
