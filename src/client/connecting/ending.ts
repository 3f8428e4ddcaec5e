import type { Outcome } from '../../actors/messages.js';
import type { Refusal } from '../../brokers/reading.js';
import { causedBy, type StompError } from '../../protocol/errors.js';
import type { Command, OutgoingFrame } from '../../protocol/frame.js';

/** How a connection ended. The outbox, the subscriptions and the supervisor all act on this one reading. */
export interface Ending {
  readonly outcome: Outcome;
  readonly blame: Blame;
}

/** What may have made the broker end a connection. */
export type Blame =
  /** Its last ERROR refused this frame. `fits` tells which other frames have the same fault. */
  | {
      readonly kind: 'refused';
      readonly frame: OutgoingFrame;
      readonly error: StompError;
      readonly fits: Refusal['fits'];
    }
  /** Its last ERROR fits no frame that awaited a receipt. `afterSend`: a SEND had been written, and may be meant. */
  | { readonly kind: 'unnamed'; readonly afterSend: boolean }
  /** It closed without an ERROR, which is one of its ways to refuse a frame. A cut link looks the same. */
  | { readonly kind: 'silent'; readonly causes: string }
  /** Nothing that the client wrote. */
  | { readonly kind: 'none' };

export const NO_BLAME: Blame = { kind: 'none' };

export function refusedCommand(blame: Blame): Command | undefined {
  return blame.kind === 'refused' ? blame.frame.command : undefined;
}

/** The error for whatever still awaited an answer. */
export function endError({ outcome: { error } }: Ending): StompError {
  const failure = error?.code === 'CLOSED' ? undefined : error;
  return causedBy(failure ? 'CONNECTION_LOST' : 'CLOSED', 'The connection ended', failure);
}
