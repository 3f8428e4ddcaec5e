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
  /** Its last ERROR refused this frame. */
  | {
      readonly kind: 'refused';
      readonly frame: OutgoingFrame;
      readonly error: StompError;
      /** Tells which other frames have the same fault. */
      readonly fits: Refusal['fits'];
      /** The ERROR named a queue argument that the client did not know. */
      readonly taught: boolean;
    }
  /** Its last ERROR fits no frame that awaited a receipt. */
  | {
      readonly kind: 'unnamed';
      /** A SEND had been written on this connection, so the ERROR may be about that. */
      readonly afterSend: boolean;
      /** The destinations of the sends that awaited a receipt, and of recent ones that asked for none. */
      readonly destinations: readonly string[];
      /** Those of the latter that the ERROR quotes. */
      readonly quoted: readonly string[];
    }
  /** It closed without an ERROR, which is one of its ways to refuse a frame. A cut link looks the same. */
  | {
      readonly kind: 'silent';
      /** The sends in flight that this broker might refuse in that way, and the reasons that it might have. */
      readonly suspects: ReadonlySet<OutgoingFrame>;
      readonly causes: readonly string[];
    }
  /** The client wrote no heart-beat for `length` ms. `lostAck`: it wrote an ACK after that, which came too late. */
  | { readonly kind: 'lapse'; readonly length: number; readonly lostAck: boolean }
  /** Nothing that the client wrote. */
  | { readonly kind: 'none' };

export const NO_BLAME: Blame = { kind: 'none' };

export function refusedCommand(blame: Blame): Command | undefined {
  return blame.kind === 'refused' ? blame.frame.command : undefined;
}

/** The destinations that an end counts against, and how clearly the broker has pointed to them. */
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

/** Whether a send that was in flight may have caused an end that the broker did not explain. */
export function mayHaveCaused(frame: OutgoingFrame, blame: Blame): boolean {
  return blame.kind === 'unnamed' || (blame.kind === 'silent' && blame.suspects.has(frame));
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
  const causes = blame.causes.join(', or ');
  return because(
    causes
      ? `the broker closed the connection without an ERROR, perhaps because of ${causes}`
      : 'the link ended without an ERROR',
  );
}
