import { DurableObject } from "cloudflare:workers";
import { Owner } from "../owner/owner.ts";
import type { Message, QueueMessage, Reply } from "../owner/protocol.ts";
import type { RecordStorage } from "../owner/state-store.ts";
import { systemClock } from "../runtime.ts";
import type { Env } from "./environment.ts";
import { outboxSenderIn } from "./outbox-sender.ts";

const RECORD_KEY = "record";
const ARCHIVE_KEY = "archive";

/**
 * The Durable Object that stores the limits of one policy and key. Export it from your Worker, and bind it as BUCKETS
 * with SQLite storage. Only Weir should call its methods.
 *
 * @example
 * export { Bucket } from "weir-limiter/worker";
 */
export class Bucket extends DurableObject<unknown> {
  readonly #owner = new Owner(storeIn(this.ctx.storage), systemClock, outboxSenderIn(this.env as Env));

  run(message: Message | QueueMessage): Reply | Promise<Reply> {
    return "queue" in message ? this.#owner.attend(message) : this.#owner.run(message);
  }

  override alarm(): Promise<void> {
    return this.#owner.alarm();
  }
}

// Nothing here is awaited. The output gate holds back replies until these writes are durable, and
// resets the object if one fails.
function storeIn(storage: DurableObjectStorage): RecordStorage {
  return {
    read: () => storage.kv.get(RECORD_KEY),
    write: (record) => storage.kv.put(RECORD_KEY, record),
    readArchive: () => storage.kv.get(ARCHIVE_KEY),
    writeArchive: (archive) => storage.kv.put(ARCHIVE_KEY, archive),
    erase(hasAlarm) {
      // Before compatibility date 2026-02-24, which an embedding Worker may have, deleteAll keeps the alarm.
      if (hasAlarm) void storage.deleteAlarm();
      void storage.deleteAll();
    },
    setAlarm: (atMs) => void storage.setAlarm(atMs),
  };
}
