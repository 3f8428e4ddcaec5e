import type { Outcome } from '../../actors/messages.js';
import type { Refusal } from '../../brokers/reading.js';
import { causedBy, type StompError } from '../../protocol/errors.js';
import type { Command, OutgoingFrame } from '../../protocol/frame.js';

/** How a connection ended, and why. The outbox, the subscriptions and the supervisor all act on this. */
export interface Ending {
  readonly outcome: Outcome;
  readonly blame: Blame;
}

/** What may have made the broker end a connection. */
export type Blame =
  /** The broker's last ERROR refused this frame. */
  | {
      readonly kind: 'refused';
      readonly frame: OutgoingFrame;
      readonly error: StompError;
      /** Tells which other frames have the same fault. */
      readonly fits: Refusal['fits'];
      /** The ERROR named a queue argument that the client did not know. */
      readonly namedQueueArgument: boolean;
    }
  /** The broker's last ERROR matches none of the frames that awaited a receipt. */
  | {
      readonly kind: 'unnamed';
      /** A SEND had been written on this connection, so the ERROR may be about that. */
      readonly afterSend: boolean;
      /** The destinations of the sends that awaited a receipt, and of recent ones that asked for none. */
      readonly destinations: readonly string[];
      /** The destinations that the ERROR's text mentions, among recent sends whose receipt is not awaited. */
      readonly quoted: readonly string[];
    }
  /**
   * The connection closed without an ERROR. Some brokers refuse a frame in that way, but a network failure
   * looks the same.
   */
  | {
      readonly kind: 'silent';
      /**
       * The unconfirmed sends that this broker might refuse in that way. `causes` has the possible reasons.
       */
      readonly suspects: ReadonlySet<OutgoingFrame>;
      readonly causes: readonly string[];
    }
  /**
   * The client wrote no heart-beat for `length` ms, because its process was frozen or its event loop was
   * blocked. `lostAck` is true if it then wrote an ACK or NACK, which was too late to reach the broker.
   */
  | { readonly kind: 'missedHeartbeats'; readonly length: number; readonly lostAck: boolean }
  /** Nothing suggests that the client caused the end. */
  | { readonly kind: 'none' };

export const NO_BLAME: Blame = { kind: 'none' };

export function refusedCommand(blame: Blame): Command | undefined {
  return blame.kind === 'refused' ? blame.frame.command : undefined;
}

/**
 * The destinations whose sends may have ended the connection, and how strong the evidence is: an ERROR
 * identified the send (`named`), an ERROR identified none (`unnamed`), or there was no ERROR (`silent`).
 */
export function suspectsIn(blame: Blame): { kind: 'named' | 'unnamed' | 'silent'; destinations: string[] } {
  const destinationsOf = (frames: Iterable<OutgoingFrame>): string[] => [
    ...new Set(
      [...frames].flatMap(({ command, headers }) => (command === 'SEND' ? `${headers?.destination}` : [])),
    ),
  ];
  if (blame.kind === 'refused') return { kind: 'named', destinations: destinationsOf([blame.frame]) };
  if (blame.kind !== 'unnamed')
    return { kind: 'silent', destinations: blame.kind === 'silent' ? destinationsOf(blame.suspects) : [] };
  if (blame.quoted.length > 0) return { kind: 'named', destinations: [...blame.quoted] };
  return { kind: 'unnamed', destinations: [...new Set(blame.destinations)] };
}

/** Whether an unconfirmed send may have ended the connection, when the broker did not say what did. */
export function mayHaveCaused(frame: OutgoingFrame, blame: Blame): boolean {
  return blame.kind === 'unnamed' || (blame.kind === 'silent' && blame.suspects.has(frame));
}

/** The error for the operations that were still waiting for the broker when the connection ended. */
export function endError({ outcome: { error } }: Ending): StompError {
  const failure = error?.code === 'CLOSED' ? undefined : error;
  return causedBy(failure ? 'CONNECTION_LOST' : 'CLOSED', 'The connection ended', failure);
}

/** Like {@link endError}, but it adds the likely cause after missed heart-beats or a silent close. */
export function lostInFlight(ending: Ending): StompError {
  const { blame } = ending;
  const because = (hint: string): StompError => causedBy('CONNECTION_LOST', hint, endError(ending));
  if (blame.kind === 'missedHeartbeats')
    return because(
      `No heart-beat for ${Math.round(blame.length)} ms: the event loop was blocked (use a worker thread, or raise heartbeat.send)`,
    );
  if (blame.kind !== 'silent') return endError(ending);
  const causes = blame.causes.join(', or ');
  return because(
    causes
      ? `the broker closed the connection without an ERROR, perhaps because of ${causes}`
      : 'the link ended without an ERROR',
  );
}
