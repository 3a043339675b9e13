/** The circuits of `limitedFetch`. The isolate shares them, since `limitedFetch` is often called for each request. */
import { Breaker, type CircuitState } from "../../http/breaker.ts";
import { type CallEvents, eventsFor } from "./events.ts";
import { demand, type OutboundSettings } from "./options.ts";

const MAX_CIRCUITS = 1000;

/**
 * One key's circuit in this isolate.
 *
 * @example
 * import { limitedFetch } from "weir-limiter";
 *
 * const circuit = limitedFetch(client, { circuitBreaker: {} }).circuit("partner.example.com");
 * if (circuit.state === "closed") circuit.open();
 */
export interface Circuit {
  readonly state: CircuitState;
  /** Stops calls for `openMs`. The circuit is then half-open, as it is after failures. */
  open(): void;
  /** Lets calls through, and forgets the recent failures. */
  close(): void;
  /** Closes the circuit and forgets its settings too. The next call gives it new ones. */
  reset(): void;
}

/** By policy and key, with the least recently used first. `reported` is the state that the last event gave. */
const circuits = new Map<string, { breaker: Breaker; reported: CircuitState }>();

const nameOf = ({ policy = "default" }: OutboundSettings, key: string): string => `${policy} ${key}`;

/** Runs `use` on the breaker of a call's key, and reports any change of state. Without a breaker, it does nothing. */
export function withBreaker<T>(
  settings: OutboundSettings,
  { key, emit }: CallEvents,
  use: (breaker: Breaker) => T,
): T | undefined {
  if (!settings.circuitBreaker) return undefined;
  const name = nameOf(settings, key);
  const circuit = circuits.get(name) ?? { breaker: new Breaker(settings.circuitBreaker), reported: "closed" };
  circuits.delete(name);
  circuits.set(name, circuit);
  if (circuits.size > MAX_CIRCUITS) circuits.delete(circuits.keys().next().value as string);
  const result = use(circuit.breaker);
  const state = circuit.breaker.state(Date.now());
  if (state !== circuit.reported) {
    circuit.reported = state;
    emit({ type: "circuit", state });
  }
  return result;
}

export function circuitFor(settings: OutboundSettings, hostOrKey: string): Circuit {
  demand(typeof hostOrKey === "string", "Give circuit() a host or a key.");
  const key = keyFor(settings, hostOrKey);
  const name = nameOf(settings, key);
  const change = (use: (breaker: Breaker) => void): void => {
    demand(settings.circuitBreaker, "There is no circuit to set. Give limitedFetch a circuitBreaker.");
    withBreaker(settings, eventsFor(key, settings), use);
  };
  const close = (): void => change((breaker) => breaker.close());
  return {
    get state() {
      return (settings.circuitBreaker && circuits.get(name)?.breaker.state(Date.now())) || "closed";
    },
    open: () => change((breaker) => breaker.open(Date.now())),
    close,
    reset() {
      close();
      circuits.delete(name);
    },
  };
}

/** A fixed `key` has one circuit for every host. A host is spelled as a request's URL would spell it. */
function keyFor({ key }: OutboundSettings, hostOrKey: string): string {
  if (typeof key === "function") return hostOrKey;
  return key ?? new URL(hostOrKey.includes("://") ? hostOrKey : `https://${hostOrKey}`).host;
}
