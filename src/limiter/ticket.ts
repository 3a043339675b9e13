/** A ticket says where a hold is. Its id is random and known only to that ledger, so none can be forged. */
export interface Ticket {
  readonly policy: string;
  readonly backend: string;
  readonly holdId: string;
}

const TICKET = /^([\w-]{1,64})\.((?:local-)?[0-9a-f]{32}(?:-\d{1,2})?)\.([0-9a-f]{32})$/;

export function newHoldId(): string {
  return crypto.randomUUID().replaceAll("-", "");
}

export function writeTicket({ policy, backend, holdId }: Ticket): string {
  return `${policy}.${backend}.${holdId}`;
}

export function readTicket(text: string): Ticket | undefined {
  const [, policy, backend, holdId] = TICKET.exec(text) ?? [];
  return policy && backend && holdId ? { policy, backend, holdId } : undefined;
}
