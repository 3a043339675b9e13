/** Sends what a Durable Object has in its outbox, through the bindings and secrets of the Worker. */

import type { Config, Policy } from "../config/model.ts";
import type { Delivery } from "../ledger/billing.ts";
import type { Label, OutboxSender } from "../owner/outbox-sender.ts";
import { KeyIndex } from "../usage/key-index.ts";
import { sendEvent } from "../usage/webhook.ts";
import { KV } from "./bindings.ts";
import { type Env, Environment } from "./environment.ts";

/**
 * The policies by name. Durable Objects run in the same script, so they see a new URL without waiting for a request.
 */
const policiesByName = new Map<string, Policy>();

/** Knows the current secrets, which an object's own `env` may not. Undefined in a script that only exports Bucket. */
let registered: Environment | undefined;

export function registerWebhooks({ policies }: Config, environment: Environment): void {
  registered = environment;
  for (const policy of policies.values()) policiesByName.set(policy.name, policy);
}

export function outboxSenderIn(env: Env): OutboxSender {
  const deliver: OutboxSender = async (delivery, label) => {
    const { webhook } = policiesByName.get(label.policy) ?? label;
    const own = new Environment(env, []);
    if (!delivery.event) await changeEntry(delivery, label, own);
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

/** A Worker without CLASSES has no usage index. That is a failure only under a policy with history, which needs one. */
async function changeEntry({ entry }: Delivery, label: Label, environment: Environment): Promise<void> {
  if (!environment.find(KV) && !policiesByName.get(label.policy)?.hasHistory) return;
  const index = new KeyIndex(environment.require(KV));
  if (entry === "remove") await index.leave(label);
  else if (entry === "check") await index.enterIfMissing(label);
  else await index.enter(label);
}
