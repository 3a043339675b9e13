import { HttpError } from "../http/problem.ts";
import type { Indexed } from "../usage/key-index.ts";
import { reject } from "./input.ts";

/** Converts the failure of a Durable Object into a 503. */
export function fromOwner<T>(work: Promise<T>): Promise<T> {
  return work.catch(() => {
    throw new HttpError(503, "The key's Durable Object is unavailable. The call is safe to repeat.");
  });
}

/** As `fromOwner`, for a call about many keys, whose error must say which one failed. */
export function ownerFailed({ policy, key }: Indexed): () => never {
  return () => {
    throw new HttpError(
      503,
      `The Durable Object of the key ${JSON.stringify(key)} under the policy ${policy} is unavailable. The call is safe to repeat.`,
    );
  };
}

export function kvFailed(): never {
  throw new HttpError(
    503,
    "KV refused or failed. It allows one write a second to each entry. The call is safe to repeat.",
  );
}

/** As `kvFailed`, unless KV found fault with the caller's cursor. */
export function listingFailed(cursor: string | undefined): (error: unknown) => never {
  return (error) =>
    cursor && /\b400\b/.test(String(error)) ? reject(["cursor"], "is not from an earlier page") : kvFailed();
}
