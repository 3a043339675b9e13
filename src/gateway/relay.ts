/** Passes a response on while watching for its end, at which a slot is freed or a cost is settled. */
import { contentLength } from "../http/streams.ts";
import type { Caller } from "../runtime.ts";

/** Close codes that a socket can report, but that `close()` does not accept. */
const UNSENDABLE_CODES = [1005, 1006, 1015];
/** The most bytes that may queue for one side of a WebSocket. A Worker cannot pause the sender, so it closes both. */
const MAX_UNREAD_BYTES = 8 * 2 ** 20;
/** The close code for a peer that has broken a rule of the server. */
const POLICY_VIOLATION = 1008;

/**
 * Returns a copy of the response, and calls `done` once when its body or socket ends, for whatever reason. The body
 * must still be in the upstream's encoding.
 */
export function relay(response: Response, caller: Caller, done: () => Promise<void>): Response {
  if (response.webSocket) return relaySocket(response, response.webSocket, caller, done);
  if (!response.body) {
    caller.waitUntil(done());
    return response;
  }

  const length = contentLength(response.headers);
  const { readable, writable } =
    length === undefined ? new IdentityTransformStream() : new FixedLengthStream(length);
  // The runtime cannot pipe one native transform into another, so a standard TransformStream goes between them.
  // `done` runs before the stream closes, so that a client which waits for the end finds its slot free.
  const piped = response.body.pipeThrough(new TransformStream()).pipeTo(writable, {
    preventClose: true,
    ...(caller.signal && { signal: caller.signal }),
  });
  caller.waitUntil(
    piped
      .finally(done)
      .then(() => writable.close())
      .catch(() => {}),
  );
  return new Response(readable, response);
}

/** Relays a WebSocket through a new pair of sockets, because one that is passed straight on cannot be watched. */
function relaySocket(
  response: Response,
  upstream: WebSocket,
  caller: Caller,
  done: () => Promise<void>,
): Response {
  const { 0: client, 1: clientPeer } = new WebSocketPair();
  const ended = Promise.withResolvers<void>();
  /** The side that fell behind. Closing does not discard its queue, so the slot is held until that side disconnects. */
  let slow: WebSocket | undefined;
  const close = (code: number, reason: string): void => {
    for (const socket of [clientPeer, upstream]) {
      try {
        socket.close(UNSENDABLE_CODES.includes(code) ? 1001 : code, reason);
      } catch {
        // It was closed already.
      }
    }
  };
  const join = (from: WebSocket, to: WebSocket): void => {
    from.binaryType = "arraybuffer";
    from.accept();
    const end = (code: number, reason: string): void => {
      if (!slow || slow === from) ended.resolve();
      close(code, reason);
    };
    from.addEventListener("message", ({ data }) => {
      if (to.readyState !== WebSocket.OPEN) return;
      if (to.bufferedAmount <= MAX_UNREAD_BYTES) return to.send(data);
      slow = to;
      close(POLICY_VIOLATION, `The ${to === clientPeer ? "client" : "upstream"} reads too slowly.`);
    });
    from.addEventListener("close", ({ code, reason }) => end(code, reason));
    from.addEventListener("error", () => end(1011, ""));
  };
  join(clientPeer, upstream);
  join(upstream, clientPeer);
  caller.waitUntil(ended.promise.then(done));
  return new Response(null, { status: 101, headers: response.headers, webSocket: client });
}
