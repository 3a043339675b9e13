/**
 * Preloaded into a child Node process. It stops every connection but those to the stand-in for Cloudflare's API,
 * and notes each in the file STRAY_CONNECTIONS, because Wrangler ignores the failure of its background requests.
 */
import { appendFileSync } from "node:fs";
import { Socket } from "node:net";

const { host: standIn } = new URL(process.env.CLOUDFLARE_API_BASE_URL);
const { connect } = Socket.prototype;

Socket.prototype.connect = function (...args) {
  const [first, second] = args.flat();
  const { host, port } = typeof first === "object" ? first : { port: first, host: second };
  if (`${host}:${port}` === standIn) return connect.apply(this, args);
  appendFileSync(process.env.STRAY_CONNECTIONS, `${host}:${port}\n`);
  throw new Error(`${host}:${port} is not the stand-in`);
};
