import type { Wire } from '../brokers/wire.js';
import type { StompError } from '../protocol/errors.js';
import type { Frame, OutgoingFrame } from '../protocol/frame.js';
import type { Agreement } from '../protocol/handshake.js';
import { microtask } from '../support/globals.js';
import type { Sealed } from '../support/sealed.js';
import type { Link, Peer } from '../transport/transport.js';

/** Why a connection ended. */
export type DisconnectReason = 'timeout' | 'closed' | 'parse_error';

/** How a connection ended. */
export interface Outcome {
  /** The kind of end. */
  readonly reason: DisconnectReason;
  /** The detail. Absent after a clean `close()`. */
  readonly error?: StompError;
}

/** What a listener receives: batches of frames in wire order, then one `disconnect`. */
export type NetworkEvent =
  | {
      readonly type: 'frames';
      /** The frames, in wire order. */
      readonly frames: readonly Frame[];
      /** Writes to the connection that they came from. */
      readonly sender: Sender;
      /** About how much memory the batch takes up. */
      readonly bytes: number;
    }
  | ({ readonly type: 'disconnect' } & Outcome);

/** A function or an xstate actor. A function that returns a promise gets its next event after that. */
export type Listener = ((event: NetworkEvent) => unknown) | { send(event: NetworkEvent): void };

/** The way to write to a connection. */
export interface Sender {
  /**
   * Queues the frames, or throws before any is queued. Returns `false` when you should wait for
   * {@link Sender.drained}, and after the disconnect, when it writes nothing.
   *
   * With `copy: false` a large body is sent from your memory, which you must leave alone until
   * `drained()` if the call returned `false`.
   */
  write(frames: readonly OutgoingFrame[], options?: { copy?: boolean }): boolean;
  /** Resolves when all that was written before has left, or the connection is over. */
  drained(): Promise<void>;
  /** @internal Like `drained()`, but tells whether all of it left before the connection ended. */
  flushed(): Promise<boolean>;
  /** @internal Writes a line end, with no `heartbeat` event, unless something else is about to be written. */
  nudge(): void;
  /** @internal The latest time that nothing was written for longer than the heart-beat allows, if there was one. */
  lapse(): Lapse | undefined;
  /** Sends a heart-beat now. */
  beat(): void;
  /** Bytes that wait to be written. */
  readonly bufferedBytes: number;
}

/** A heart-beat that came or went. */
export type HeartbeatEvent = { type: 'heartbeat'; direction: 'in' | 'out' };

/** What Network knows once CONNECTED has come. */
export interface Established {
  readonly agreement: Agreement;
  readonly wire: Wire;
}

export interface LinkTraits {
  readonly peer: Peer;
  readonly pausable: boolean;
}

/** The half of a link that writes. Receiver keeps the half that pauses and resumes. */
export interface WriteHalf {
  readonly write: Link['write'];
  readonly framed: boolean;
  readonly textOnly: boolean;
}

/** Like `close`, but nobody will stay to read the answer to DISCONNECT. */
export type Leave = { type: 'leave' };

export type ToNetwork =
  | { type: 'close' }
  | Leave
  | ({ type: 'opened'; writeHalf: WriteHalf } & LinkTraits)
  | ({ type: 'connected' } & Established)
  | HeartbeatEvent
  | { type: 'pause' }
  | { type: 'resume' }
  | { type: 'disconnectConfirmed' }
  /** `orderly`: the peer closed its side, with no sign of a fault. */
  | { type: 'ended'; error: StompError; orderly?: boolean };

export type ToReceiver =
  | { type: 'expectLife'; within: number }
  | { type: 'pause' }
  | { type: 'resume' }
  | Leave
  /** Nothing refers to this chunk, so its memory is Receiver's again. */
  | { type: 'chunkReturned'; chunk: Sealed<Uint8Array> };

export type ToParser =
  | { type: 'opened'; sender: Sender; framed: boolean; pausable: boolean }
  /** Sealed, because a server may echo CONNECT. `returnTo` has a use for a chunk that Parser does not keep. */
  | { type: 'chunk'; chunk: Sealed<Uint8Array>; returnTo: Mailbox<ToReceiver> | undefined }
  | { type: 'eof'; cause: unknown }
  | { type: 'finish'; outcome: Outcome };

export type ToSender =
  | { type: 'open'; writeHalf: WriteHalf; pausable: boolean }
  | ({ type: 'connected' } & Established)
  /** Sealed, because the first batch is CONNECT. Its memory is Sender's until it answers `written`. */
  | { type: 'write'; batch: Sealed<Uint8Array[]>; bytes: number }
  | { type: 'beat' }
  | { type: 'close' }
  | Leave;

/** From Sender to its handle, which makes every batch. */
export type ToHandle =
  | { type: 'connect'; framed: boolean; textOnly: boolean }
  | ({ type: 'connected' } & Established)
  | { type: 'written'; bytes: number }
  | { type: 'beat' }
  | { type: 'close' }
  | Leave
  | { type: 'stopped' };

/** To whoever started the Network. `stats()` adds these up, so it reads no actor's state. */
export type ToOwner =
  | ({ type: 'connected' } & Established & LinkTraits)
  | ({ type: 'received' } & Traffic)
  | ({ type: 'sent'; bufferedBytes: number } & Traffic);

/** What has passed since the last such message. Frames count as sent when they are queued, and bytes when they have left. */
export interface Traffic {
  readonly frames: number;
  readonly heartbeats: number;
  readonly bytes: number;
}

/** The receipt that Network asks for in DISCONNECT. */
export const DISCONNECT_RECEIPT = 'disconnect';

/** One actor's view of another. */
export interface Mailbox<Message> {
  send(message: Message): void;
}

/**
 * Tells Network that the connection is over, once the current message has been handled. xstate
 * empties the mailbox of a busy actor that it stops, and Parser must still get `finish`.
 */
export function reportEnd(
  sendBack: (message: ToNetwork) => void,
  error: StompError,
  orderly?: boolean,
): void {
  microtask(() => sendBack({ type: 'ended', error, orderly }));
}

/** @internal A stretch in which the process wrote no heart-beat, because it was frozen or its event loop was blocked. */
export interface Lapse {
  readonly length: number;
  readonly endedAt: number;
}
