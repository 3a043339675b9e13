/** Finds the ledger that an admin call names, also under a policy that has left the config. */
import { CUSTOMER_PART } from "../../config/api-keys.ts";
import { joinKey, keyPart, spell } from "../../config/key-part.ts";
import type { Config } from "../../config/model.ts";
import { name as policyName } from "../../config/values.ts";
import type { Target } from "../../limiter/backends.ts";
import type { OwnerAddress } from "../../owner/outbox-sender.ts";
import type { Indexed, KeyIndex } from "../../usage/key-index.ts";
import type { WrittenSubjectFields } from "../input.ts";
import { kvFailed } from "../outage.ts";
import { writtenSubjectOf } from "../subject.ts";

/** A ledger under a policy of the config has a `target`. Any other has only its entry in the usage index. */
export type Located = Indexed &
  (
    | { readonly target: Target; readonly entry?: undefined }
    | { readonly target?: undefined; readonly entry: OwnerAddress }
  );

const CUSTOMER = keyPart(CUSTOMER_PART, 1, false, 0);

/**
 * A policy that has left the config no longer says how its keys are made. So its key must be given as an export spells
 * it, or as `customer` if the policy counted by that alone. Throws an InputError if the index has no such key.
 */
export async function locate(
  config: Config,
  index: KeyIndex | undefined,
  given: WrittenSubjectFields,
): Promise<Located> {
  const { policy = "default", customer } = given;
  if (!config.policies.has(policy) && policyName.safeParse(policy).success) {
    const key = customer === undefined ? given.key : joinKey([CUSTOMER], [spell(CUSTOMER, [customer])]);
    const entry = key ? await index?.find({ policy, key }).catch(kvFailed) : undefined;
    if (entry) return { policy, key: entry.key, entry };
  }
  const subject = writtenSubjectOf(config, given);
  return { policy, key: subject.key, target: { policy: subject.policy, key: subject.key } };
}
