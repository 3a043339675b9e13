/** Sends what a Durable Object has in its outbox, through the bindings and secrets of the Worker. */

import type { Config, Policy } from "../config/model.ts";
import type { BillingEvent, Delivery } from "../ledger/billing.ts";
import { isOverdue } from "../ledger/outbox.ts";
import type { Label, OutboxSender } from "../owner/outbox-sender.ts";
import { KeyIndex } from "../usage/key-index.ts";
import { sendEvent } from "../usage/webhook.ts";
import { KV, serviceIn } from "./bindings.ts";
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
  return async (delivery, label) => {
    const { event } = delivery;
    try {
      await (event ? sendToWebhook(event, delivery, label, env) : changeEntry(delivery, label, env));
    } catch (error) {
      logFailure(delivery, label, env, error, event !== undefined && isOverdue(delivery, Date.now()));
      throw error;
    }
  };
}

function logFailure(
  { event }: Delivery,
  { policy, key }: Label,
  env: Env,
  error: unknown,
  isGivenUp: boolean,
): void {
  const what = event?.type ?? "a key to the usage index";
  const message = `Weir could not deliver ${what}.${isGivenUp ? " It will not try again." : ""}`;
  (registered ?? new Environment(env, [])).log.error({ source: "delivery", message, policy, key }, error);
}

/** An event is dropped if the config has no webhook by now. */
async function sendToWebhook(event: BillingEvent, delivery: Delivery, label: Label, env: Env): Promise<void> {
  const { webhook } = policiesByName.get(label.policy) ?? label;
  if (!webhook) return;
  const own = new Environment(env, []);
  const receiver = {
    url: webhook.url,
    secret: (registered ?? own).secret(webhook.secret, env),
    service: webhook.service ? serviceIn(own, webhook.service) : undefined,
  };
  if ((await sendEvent(receiver, label, delivery, event)) === "gone")
    logFailure(delivery, label, env, new Error("the webhook's receiver answered 410"), true);
}

/**
 * A Worker without CLASSES has no usage index, so there is nothing to do. A policy with history needs the binding, and
 * its keys wait three days for it.
 */
async function changeEntry(delivery: Delivery, label: Label, env: Env): Promise<void> {
  const environment = new Environment(env, []);
  const { entry } = delivery;
  const awaitsKv = policiesByName.get(label.policy)?.hasHistory && !isOverdue(delivery, Date.now());
  if (!environment.find(KV) && !awaitsKv) return;
  const index = new KeyIndex(environment.require(KV));
  if (entry === "remove") await index.leave(label);
  else if (entry === "check") await index.enterIfMissing(label);
  else await index.enter(label);
}
