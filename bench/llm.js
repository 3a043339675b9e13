/**
 * What metering a model's reply costs in delay, CPU and memory, beside the same route unmetered. Linux only.
 * Given the path of another checkout, it compares only the CPU for each event with that checkout's.
 */
import { once } from "node:events";
import { Agent, createServer, request } from "node:http";
import { Readable } from "node:stream";
import { createGzip } from "node:zlib";
import { bundleInto } from "../test/support/bundle.js";
import { BUNDLE_DIR, deploy, weirWorker } from "../test/support/deployment.js";
import { cpuUs, newestWorkerd, watchMemory } from "./processes.js";
import { printTable } from "./table.js";

const MB = 1e6;
const CALLS = 400;
const EVENTS = 10_000;
const COMPARED_TURNS = 21;
const QUESTION = JSON.stringify({
  model: "model-a",
  stream: true,
  messages: [{ role: "user", content: "Hi" }],
});
const CHUNK = {
  id: "chatcmpl-0123456789",
  object: "chat.completion.chunk",
  created: 1.8e9,
  model: "model-a",
};
const eventOf = (fields) => `data: ${JSON.stringify({ ...CHUNK, ...fields })}\n\n`;
const WORD = eventOf({
  choices: [{ index: 0, delta: { content: " word" }, finish_reason: null }],
  usage: null,
});
const USAGE = { prompt_tokens: 11, completion_tokens: 22 };
const LAST = `${eventOf({ choices: [], usage: USAGE })}data: [DONE]\n\n`;
const VECTOR = `{"embedding":[${Array.from({ length: 3072 }, (_, at) => Math.sin(at).toFixed(9))}]},`;

/** Says when a call has arrived, and leaves the reply to whoever made it. */
const origin = createServer((sent, reply) => sent.resume().on("end", () => origin.emit("call", reply)));
await once(origin.listen(0, "127.0.0.1"), "listening");
const quota = { rate: 1e12, per: "year", algorithm: "fixed_window" };
const CONFIG = {
  ...quota,
  upstream: `http://127.0.0.1:${origin.address().port}`,
  policies: {
    held: { ...quota, limits: { calls: { algorithm: "concurrency", rate: 100 } } },
    metered: {
      ...quota,
      limits: { tokens: { ...quota, strategy: "tokens" }, budget: { ...quota, strategy: "spend" } },
    },
  },
  routes: ["held", "metered"].map((policy) => ({ path: `/${policy}/*`, policy })),
  llm: { prices: { "*": { input: 1, output: 1 } } },
};
/** A slot, like a reservation, is stored before the call goes on. So `held` shows how much of the delay that is. */
const ROUTES = ["unmetered", "held", "metered"];
const agent = new Agent({ keepAlive: true });

/** Both ends of a call. `begin` starts the provider's reply. */
async function call(url, route, begin, body = QUESTION) {
  const startedMs = performance.now();
  const sent = request(`${url}/${route}/chat/completions`, { method: "POST", agent }).end(body);
  const [reply] = await once(origin, "call");
  const repliedMs = performance.now();
  begin(reply);
  const [received] = await once(sent, "response");
  await once(received, "data");
  const nowMs = performance.now();
  return { reply, received, sinceRequestMs: nowMs - startedMs, sinceReplyMs: nowMs - repliedMs };
}

const finish = ({ reply, received }) => reply.end(LAST) && once(received, "end");
const median = (figures) => figures.toSorted((a, b) => a - b)[figures.length >> 1];

async function withWeir(use, directory = BUNDLE_DIR) {
  const { miniflare, urls } = await deploy([weirWorker(CONFIG, { directory })]);
  try {
    return await use(urls.weir, newestWorkerd());
  } finally {
    await miniflare.dispose();
  }
}

/** Each event is sent once the last has arrived. */
async function streamEvents(url, pid, route, count) {
  const made = await call(url, route, (reply) => reply.write(WORD));
  const delaysMs = [];
  const beforeUs = cpuUs(pid);
  for (let event = 0; event < count; event++) {
    const sentMs = performance.now();
    made.reply.write(WORD);
    await once(made.received, "data");
    delaysMs.push(performance.now() - sentMs);
  }
  const eventUs = (cpuUs(pid) - beforeUs) / count;
  await finish(made);
  return { delaysMs, eventUs };
}

/** The two Workers take turns, and swap places each time. The first turn warms up. */
async function compareWith(checkout) {
  const directory = `${BUNDLE_DIR}-other`;
  bundleInto(directory, checkout);
  const measure = async (ours, theirs) => {
    const ratios = [];
    for (let turn = 0; turn <= COMPARED_TURNS; turn++) {
      for (const each of turn % 2 ? [ours, theirs] : [theirs, ours])
        Object.assign(each, await streamEvents(each.url, each.pid, "metered", EVENTS / 4));
      if (turn > 0) ratios.push(ours.eventUs / theirs.eventUs);
    }
    return [median(ratios), Math.min(...ratios), Math.max(...ratios)].map((ratio) => ratio.toFixed(2));
  };
  const figures = await withWeir((url, pid) =>
    withWeir((otherUrl, otherPid) => measure({ url, pid }, { url: otherUrl, pid: otherPid }), directory),
  );
  printTable(
    ["Ratio to the other checkout", "Median", "Least", "Most"],
    [["CPU for each event", ...figures]],
  );
}

/** The routes take turns, so that they share the machine's noise. */
async function speed(url, pid) {
  const found = ROUTES.map(() => ({ request: [], reply: [], event: [], cpu: [] }));
  for (let turn = 0; turn < 2 * CALLS; turn++)
    for (const [at, route] of ROUTES.entries()) {
      const made = await call(url, route, (reply) => reply.write(WORD));
      await finish(made);
      // The first half warms up.
      if (turn < CALLS) continue;
      found[at].request.push(made.sinceRequestMs);
      found[at].reply.push(made.sinceReplyMs);
    }
  for (let turn = 0; turn < 3; turn++)
    for (const [at, route] of ROUTES.entries()) {
      const { delaysMs, eventUs } = await streamEvents(url, pid, route, EVENTS);
      found[at].event.push(...delaysMs);
      found[at].cpu.push(eventUs);
    }
  const rows = {
    request: "First byte, from the client's request",
    reply: "First byte, from the provider's",
    event: "Each later event",
    cpu: "CPU for 1,000 events",
  };
  return Object.entries(rows).map(([name, title]) => {
    const [plain, held, metered] = found.map((each) => median(each[name]));
    return [title, ...[plain, held, metered, metered - plain].map((ms) => `${ms.toFixed(2)} ms`)];
  });
}

function* repeated(first, piece, bytes, last) {
  yield first;
  const block = Buffer.from(piece.repeat(Math.ceil(65_536 / piece.length)));
  for (let sent = 0; sent < bytes; sent += block.length) yield block;
  yield last;
}

const stream = (bytes) => repeated(WORD, WORD, bytes, LAST);
const embeddings = (bytes) => repeated('{"data":[', VECTOR, bytes, `{}],"usage":${JSON.stringify(USAGE)}}`);
const BODIES = [
  ["A stream of 10 MB", () => stream(10 * MB)],
  ["A stream of 100 MB", () => stream(100 * MB)],
  ["A stream of 1,000 MB", () => stream(1000 * MB)],
  ["A stream of 100 MB, gzipped", () => stream(100 * MB), { isZipped: true }],
  ["Embeddings of 5 MB", () => embeddings(5 * MB)],
  ["Embeddings of 50 MB", () => embeddings(50 * MB)],
  ["A request of 16 MiB", () => stream(0), { body: QUESTION.replace("Hi", "x".repeat(2 ** 24 - 200)) }],
];

/** The rise of the resident set to its peak, in a new process. It throws unless the reply's count was charged. */
async function memory(route, chunks, { isZipped, body } = {}) {
  return withWeir(async (url, pid) => {
    await finish(await call(url, route, (reply) => reply.write(WORD)));
    const riseMiB = watchMemory(pid);
    const begin = (reply) => {
      if (isZipped) reply.setHeader("content-encoding", "gzip");
      (isZipped ? Readable.from(chunks()).pipe(createGzip()) : Readable.from(chunks())).pipe(reply);
    };
    const { received } = await call(url, route, begin, body);
    if (!received.readableEnded) await once(received, "end");
    const rise = `${riseMiB().toFixed(0)} MiB`;

    const init = {
      method: "POST",
      headers: { authorization: "Bearer check-token" },
      body: '{"policy":"metered","cost":0}',
    };
    const { limits } = await (await fetch(`${url}/_weir/v1/check`, init)).json();
    const used = quota.rate - limits[1].remaining;
    if (used !== (route === "metered" ? 2 * 33 : 0)) throw new Error(`${used} tokens were charged`);
    return rise;
  });
}

async function measureAll() {
  printTable(["Median", "Unmetered", "Holding a slot", "Metered", "Added"], await withWeir(speed));
  const rows = [];
  for (const [name, ...sent] of BODIES)
    rows.push([name, await memory("unmetered", ...sent), await memory("metered", ...sent)]);
  console.log();
  printTable(["Rise in memory", "Unmetered", "Metered"], rows);
}

bundleInto(BUNDLE_DIR);
await (process.argv[2] ? compareWith(process.argv[2]) : measureAll());
origin.close().closeAllConnections();
