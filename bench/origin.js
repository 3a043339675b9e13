/** An HTTP origin on loopback. It has a thread of its own, so that the load generator cannot hold it up. */
import { once } from "node:events";
import { createServer } from "node:http";
import { isMainThread, parentPort, Worker } from "node:worker_threads";

/** Returns the origin's URL. It stops with this process. */
export async function startOrigin() {
  const thread = new Worker(import.meta.filename);
  const [port] = await once(thread, "message");
  thread.unref();
  return `http://127.0.0.1:${port}`;
}

if (!isMainThread) {
  const server = createServer({ keepAliveTimeout: 0 }, (_request, response) => {
    response.setHeader("content-type", "application/json");
    response.end('{"report":"ready"}');
  });
  server.listen(0, "127.0.0.1", () => parentPort.postMessage(server.address().port));
}
