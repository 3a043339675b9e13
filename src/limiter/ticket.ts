/**
 * A ticket is the text with which a client settles a charge later. It names a ledger and a hold, which is that
 * ledger's record of the charge. A hold's id is random, so a ticket cannot be forged.
 */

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
