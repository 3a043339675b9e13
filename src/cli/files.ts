/** Reads files as people save them: gzipped or not, in UTF-8 or UTF-16, with any line ending. */
import { createReadStream } from "node:fs";
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { encodingOf, MAX_CONFIG_BYTES } from "../config/document.ts";
import { loadConfig } from "../config/load.ts";
import type { Config } from "../config/model.ts";
import { requireText, SIGNATURE_BYTES } from "./containers.ts";
import { Failure } from "./failure.ts";

/** A longer line is cut to one character more than this. */
export const MAX_LINE_CHARS = 1024 * 1024;

const CAUSES: Partial<Record<string, string>> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a directory",
  EACCES: "permission is denied",
  Z_BUF_ERROR: "the gzip data is cut short",
  Z_DATA_ERROR: "the gzip data is damaged",
};

type Chunks = AsyncIterable<Uint8Array>;

export async function readConfig(path: string): Promise<Config> {
  return loadConfig(await readAll(path, MAX_CONFIG_BYTES), path);
}

export async function readAll(path: string, maxBytes: number): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  try {
    const file = await peek(chunksOf(path));
    requireText(file.head);
    for await (const chunk of file.chunks) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > maxBytes) break;
    }
  } catch (error) {
    throw unreadable(path, error);
  }
  if (length > maxBytes) throw new Failure(`${path} must be at most ${maxBytes / 2 ** 20} MiB.`);
  return Buffer.concat(chunks);
}

/** A file's lines, a batch at a time. `onBytes` is told of each piece read, before it is inflated. */
export async function* linesOf(path: string, onBytes: (count: number) => void): AsyncGenerator<string[]> {
  try {
    const raw = await peek(chunksOf(path, onBytes));
    const isGzip = raw.head[0] === 0x1f && raw.head[1] === 0x8b;
    const plain = isGzip ? await peek(pipeline(Readable.from(raw.chunks), createGunzip(), () => {})) : raw;
    requireText(plain.head);
    const decoder = new TextDecoder(encodingOf(plain.head));
    let rest = "";
    for await (const chunk of plain.chunks) {
      // A final CR waits, in case its LF is in the next piece.
      const lines = (rest + decoder.decode(chunk, { stream: true })).split(/\r*\n|\r(?!\r*$)/);
      rest = (lines.pop() ?? "").slice(0, MAX_LINE_CHARS + 1);
      yield lines;
    }
    rest += decoder.decode();
    if (rest) yield [rest];
  } catch (error) {
    throw unreadable(path, error);
  }
}

/** `-` is standard input. */
async function* chunksOf(path: string, onBytes?: (count: number) => void): AsyncGenerator<Uint8Array> {
  for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
    onBytes?.(chunk.length);
    yield chunk;
  }
}

/** Enough bytes to tell what a file is, and all the chunks from the start. */
async function peek(source: Chunks): Promise<{ head: Uint8Array; chunks: Chunks }> {
  const iterator = source[Symbol.asyncIterator]();
  let head = new Uint8Array();
  while (head.length < SIGNATURE_BYTES) {
    const { done, value } = await iterator.next();
    if (done) break;
    head = Buffer.concat([head, value]);
  }
  async function* chunks(): Chunks {
    yield head;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { head, chunks: chunks() };
}

function unreadable(path: string, error: unknown): Failure {
  const { code = "", message } = error as NodeJS.ErrnoException;
  return new Failure(`${path} cannot be read: ${CAUSES[code] ?? message}.`);
}
