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
  /** Why the connection ended. */
  readonly reason: DisconnectReason;
  /** The error that ended the connection. Absent after a clean `close()`. */
  readonly error?: StompError;
}

/** What a listener receives: batches of frames in wire order, then one `disconnect`. */
export type NetworkEvent =
  | {
      readonly type: 'frames';
      /** The frames, in wire order. */
      readonly frames: readonly Frame[];
      /** Writes to the connection that these frames came from. */
      readonly sender: Sender;
      /** About how much memory the batch takes up. */
      readonly bytes: number;
    }
  | ({ readonly type: 'disconnect' } & Outcome);

/**
 * A function or an xstate actor. If a function returns a promise, it gets its next event only after that
 * promise has settled.
 */
export type Listener = ((event: NetworkEvent) => unknown) | { send(event: NetworkEvent): void };

/** The way to write to a connection. */
export interface Sender {
  /**
   * Queues all of the frames, or throws and queues none. Returns `false` when you should wait for
   * {@link Sender.drained} before writing more. Once the connection is closing or closed, it writes nothing
   * and also returns `false`.
   *
   * With `copy: false`, a large body is sent straight from your buffer. If the call returned `false`, do not
   * change that buffer until `drained()` resolves.
   */
  write(frames: readonly OutgoingFrame[], options?: { copy?: boolean }): boolean;
  /** Resolves when everything queued before this call has been written, or when the connection has ended. */
  drained(): Promise<void>;
  /**
   * @internal Like `drained()`, but resolves with `false` if the connection ended before everything was
   * written.
   */
  flushed(): Promise<boolean>;
  /**
   * @internal Writes a line feed, so that TCP acknowledges received data at once (see `Nudger`). Emits no
   * `heartbeat` event, and does nothing if other data is waiting to be written.
   */
  nudge(): void;
  /**
   * @internal The most recent period in which the client wrote nothing for longer than the agreed heart-beat
   * interval, if there has been one.
   */
  missedHeartbeats(): MissedHeartbeats | undefined;
  /** Sends a heart-beat now. */
  beat(): void;
  /** Bytes that wait to be written. */
  readonly bufferedBytes: number;
}

/** A heart-beat was received (`in`) or sent (`out`). */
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

/** The writing side of a transport's `Link`, which Sender uses. Receiver keeps `pause` and `resume`. */
export interface WriteHalf {
  readonly write: Link['write'];
  readonly framed: boolean;
  readonly textOnly: boolean;
}

/** Like `close`, but DISCONNECT asks for no receipt, because the client will not wait for one. */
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
  /** `orderly` is true if the server closed the connection with no sign of a fault. */
  | { type: 'ended'; error: StompError; orderly?: boolean };

export type ToReceiver =
  | { type: 'expectLife'; within: number }
  | { type: 'pause' }
  | { type: 'resume' }
  | Leave
  /** Parser kept no reference to this chunk, so the transport may reuse its memory. */
  | { type: 'chunkReturned'; chunk: Sealed<Uint8Array> };

export type ToParser =
  | { type: 'opened'; sender: Sender; framed: boolean; pausable: boolean }
  /**
   * The chunk is sealed because a server may echo CONNECT, with its credentials. If `returnTo` is set and
   * Parser keeps no reference to the chunk, Parser sends the chunk back there so that its memory can be
   * reused.
   */
  | { type: 'chunk'; chunk: Sealed<Uint8Array>; returnTo: Mailbox<ToReceiver> | undefined }
  | { type: 'eof'; cause: unknown }
  | { type: 'finish'; outcome: Outcome };

export type ToSender =
  | { type: 'open'; writeHalf: WriteHalf; pausable: boolean }
  | ({ type: 'connected' } & Established)
  /**
   * The batch is sealed because the first one holds CONNECT, with its credentials. Its memory must not be
   * reused until Sender has answered with `written`.
   */
  | { type: 'write'; batch: Sealed<Uint8Array[]>; bytes: number }
  | { type: 'beat' }
  | { type: 'close' }
  | Leave;

/** Messages from the Sender actor to its handle (`sender-handle.ts`), which encodes and batches frames. */
export type ToHandle =
  | { type: 'connect'; framed: boolean; textOnly: boolean }
  | ({ type: 'connected' } & Established)
  | { type: 'written'; bytes: number }
  | { type: 'beat' }
  | { type: 'close' }
  | Leave
  | { type: 'stopped' };

/**
 * Messages to the code that started the Network. `stats()` adds up the `received` and `sent` messages, so it
 * does not have to read the state of any actor.
 */
export type ToOwner =
  | ({ type: 'connected' } & Established & LinkTraits)
  | ({ type: 'received' } & Traffic)
  | ({ type: 'sent'; bufferedBytes: number } & Traffic);

/**
 * The traffic since the previous message of the same type. Outgoing frames are counted when they are queued,
 * and outgoing bytes when they have been written.
 */
export interface Traffic {
  readonly frames: number;
  readonly heartbeats: number;
  readonly bytes: number;
}

/** The receipt that Network asks for in DISCONNECT. */
export const DISCONNECT_RECEIPT = 'disconnect';

/** The address of an actor: all that another actor can do with it is send it messages. */
export interface Mailbox<Message> {
  send(message: Message): void;
}

/**
 * Tells Network that the connection has ended. The message is sent in a microtask, after the calling actor
 * has finished its current message. Network responds by sending `finish` to Parser and then stopping it. If
 * Parser were still busy at that point, xstate would empty its mailbox, and `finish` would be lost.
 */
export function reportEnd(
  sendBack: (message: ToNetwork) => void,
  error: StompError,
  orderly?: boolean,
): void {
  microtask(() => sendBack({ type: 'ended', error, orderly }));
}

/**
 * @internal A period in which the client missed its heart-beats, because the process was frozen or its event
 * loop was blocked.
 */
export interface MissedHeartbeats {
  readonly length: number;
  readonly endedAt: number;
}
