/** A ticket says where a hold is. Its id is random and known only to that ledger, so none can be forged. */
export interface Ticket {
  readonly policy: string;
  readonly account: string;
  readonly holdId: string;
}

const TICKET = /^([\w-]{1,64})\.((?:local-)?[0-9a-f]{32}(?:-\d{1,2})?)\.([0-9a-f]{32})$/;

export function newHoldId(): string {
  return crypto.randomUUID().replaceAll("-", "");
}

export function writeTicket({ policy, account, holdId }: Ticket): string {
  return `${policy}.${account}.${holdId}`;
}

export function readTicket(text: string): Ticket | undefined {
  const [, policy, account, holdId] = TICKET.exec(text) ?? [];
  return policy && account && holdId ? { policy, account, holdId } : undefined;
}
