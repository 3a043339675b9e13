/** Offers the check API to other Workers, over a service binding. */
import { WorkerEntrypoint } from "cloudflare:workers";
import type {
  Check,
  Decision,
  Decisions,
  LimiterBinding,
  Lowered,
  Lowering,
  Reset,
  Settled,
  Settlement,
  UntilLeft,
} from "../../types.ts";
import { watchedCaller } from "./leaving.ts";
import type { Verbs } from "./verbs.ts";

export type LimiterEntrypoint = new (
  ctx: ExecutionContext,
  env: unknown,
) => WorkerEntrypoint<unknown> & LimiterBinding;

/** Makes the class to export as `Limiter`. It takes no token, because only a Worker with the binding can call it. */
export function limiterEntrypoint(verbs: (env: unknown) => Verbs): LimiterEntrypoint {
  return class Limiter extends WorkerEntrypoint<unknown> implements LimiterBinding {
    check(check: Check, untilLeft?: UntilLeft): Promise<Decision> {
      return verbs(this.env).check(check, watchedCaller(this.ctx, untilLeft));
    }

    checkMany(checks: Check[], untilLeft?: UntilLeft): Promise<Decision[]> {
      return verbs(this.env).checkMany(checks, watchedCaller(this.ctx, untilLeft));
    }

    checkAll(checks: Check[], untilLeft?: UntilLeft): Promise<Decisions> {
      return verbs(this.env).checkAll(checks, watchedCaller(this.ctx, untilLeft));
    }

    settle(settlement: Settlement): Promise<Settled> {
      return verbs(this.env).settle(settlement, this.ctx);
    }

    reset(reset: Reset): Promise<{ reset: true }> {
      return verbs(this.env).reset(reset, this.ctx);
    }

    lower(lowering: Lowering): Promise<Lowered> {
      return verbs(this.env).lower(lowering, this.ctx);
    }
  };
}
