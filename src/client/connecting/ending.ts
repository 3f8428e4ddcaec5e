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
  /** Its last ERROR fits no frame that awaited a receipt. */
  | (Sends & {
      readonly kind: 'unnamed';
      /** A SEND had been written, and may be meant. */
      readonly afterSend: boolean;
      /** Those of the unconfirmed destinations that the ERROR quotes. */
      readonly quoted: readonly string[];
    })
  /** It closed without an ERROR, which is one of its ways to refuse a frame. A cut link looks the same. */
  | (Sends & { readonly kind: 'silent'; readonly causes: (string | false)[] })
  /** The client's own silence, of `length` ms. `lostAck`: an ACK was written after it. */
  | { readonly kind: 'lapse'; readonly length: number; readonly lostAck: boolean }
  /** Nothing that the client wrote. */
  | { readonly kind: 'none' };

/** The destinations of the sends that may be meant: those that awaited a receipt, and recent ones that asked for none. */
interface Sends {
  readonly awaiting: readonly string[];
  readonly unconfirmed: readonly string[];
}

export const NO_BLAME: Blame = { kind: 'none' };

export function refusedCommand(blame: Blame): Command | undefined {
  return blame.kind === 'refused' ? blame.frame.command : undefined;
}

/** The error for whatever still awaited an answer. */
export function endError({ outcome: { error } }: Ending): StompError {
  const failure = error?.code === 'CLOSED' ? undefined : error;
  return causedBy(failure ? 'CONNECTION_LOST' : 'CLOSED', 'The connection ended', failure);
}

/** The same, with its likely cause if the broker gave none. */
export function lostInFlight(ending: Ending): StompError {
  const { blame } = ending;
  const because = (hint: string): StompError => causedBy('CONNECTION_LOST', hint, endError(ending));
  if (blame.kind === 'lapse')
    return because(
      `No heart-beat for ${Math.round(blame.length)} ms: the event loop was blocked (use a worker thread, or raise heartbeat.send)`,
    );
  if (blame.kind !== 'silent') return endError(ending);
  const causes = [...new Set(blame.causes)].filter(Boolean).join(', or ');
  return because(
    causes
      ? `the broker closed the connection without an ERROR, perhaps because of ${causes}`
      : 'the link ended without an ERROR',
  );
}
