/** A WebSocket under a concurrency slot, one side of which has stopped reading. */
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { startOrigin, startWeir } from "../support/system.js";

// Random bytes, since compression would make anything else too small to queue.
const MESSAGE = randomBytes(2 ** 18);
const MESSAGES = 256;

async function connect() {
  const origin = await startOrigin(() => {});
  const { url, remaining } = await startWeir({ algorithm: "concurrency", rate: 1, upstream: origin.url });
  const connected = once(new WebSocketServer({ server: origin.server }), "connection");
  const client = new WebSocket(url, { perMessageDeflate: false });
  const [[upstream]] = await Promise.all([connected, once(client, "open")]);
  return { client, upstream, remaining };
}

/** Sends 64 MiB, or less if the socket closes. Gives the close code and reason. */
async function flood(socket) {
  const closed = once(socket, "close");
  for (let sent = 0; sent < MESSAGES && socket.readyState === WebSocket.OPEN; sent++)
    await new Promise((resolve) => socket.send(MESSAGE, () => setImmediate(resolve)));
  socket.close(1000);
  return (await closed).map(String);
}

test.for([
  ["client", "upstream", "resume"],
  ["client", "upstream", "terminate"],
  ["upstream", "client", "resume"],
])("a slow %s is cut off from the %s, and holds the slot until its %s", async ([slow, fast, ending]) => {
  const { remaining, ...sockets } = await connect();
  sockets[slow].pause();
  expect(await flood(sockets[fast])).toEqual(["1008", `The ${slow} reads too slowly.`]);
  if (slow === "client") expect(await remaining()).toBe(0);
  const closed = once(sockets[slow], "close");
  sockets[slow][ending]();
  expect((await closed)[0]).toBe(ending === "resume" ? 1008 : 1006);
  await expect.poll(() => remaining()).toBe(1);
});
