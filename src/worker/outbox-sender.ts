import type { Config } from "../config/model.ts";
import type { Label, OutboxSender } from "../owner/outbox-sender.ts";
import { KeyIndex } from "../usage/key-index.ts";
import { sendEvent } from "../usage/webhook.ts";
import { KV } from "./bindings.ts";
import { type Env, Environment } from "./environment.ts";

/**
 * The webhooks by policy. Durable Objects run in the same script, so they see a new URL without waiting for a request.
 */
const webhooks = new Map<string, Label["webhook"]>();

/** Knows the current secrets, which an object's own `env` may not. Undefined in a script that only exports Bucket. */
let registered: Environment | undefined;

export function registerWebhooks({ policies }: Config, environment: Environment): void {
  registered = environment;
  for (const { name, webhook } of policies.values()) webhooks.set(name, webhook);
}

export function outboxSenderIn(env: Env): OutboxSender {
  const deliver: OutboxSender = async (delivery, label) => {
    const webhook = webhooks.has(label.policy) ? webhooks.get(label.policy) : label.webhook;
    const own = new Environment(env, []);
    if (!delivery.event) await new KeyIndex(own.require(KV)).enter(label);
    else if (webhook)
      await sendEvent(
        { url: webhook.url, secret: (registered ?? own).secret(webhook.secret, env) },
        label,
        delivery,
        delivery.event,
      );
  };
  return (delivery, label) =>
    deliver(delivery, label).catch((error: Error) => {
      console.warn(
        `Weir could not deliver ${delivery.event?.type ?? "a key to the usage index"}: ${error.message}`,
      );
      throw error;
    });
}
