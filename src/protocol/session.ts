import { frames } from './builders.js';
import { EMPTY, join, LF } from './bytes.js';
import { FrameDecoder, type Limits } from './decoder.js';
import { encodeFrame } from './encoder.js';
import { StompError } from './errors.js';
import type { Frame, OutgoingFrame, OutgoingHeaders, Version } from './frame.js';
import {
  type Agreement,
  connectFrame,
  type HandshakeOptions,
  type Heartbeat,
  negotiate,
} from './handshake.js';

/** The options of a {@link Session}. Heart-beats default to off, because the timers are yours. */
export interface SessionOptions extends HandshakeOptions {
  /** The most that one received frame may hold. */
  limits?: Limits;
  /** End lines with CRLF once 1.2 is agreed. */
  crlf?: boolean;
  /** Put an ACK in `reply` for each message that needs one. Send it after handling the frames. */
  acknowledge?: boolean;
}

/** What a {@link Session} made of some bytes. */
export interface SessionStep {
  /** The frames that they completed, in order. */
  frames: Frame[];
  /** Bytes to send back; often none. */
  reply: Uint8Array;
  /** Why the session is over, after `frames`. Close your connection. */
  error?: StompError;
}

/** A STOMP session for people who bring their own I/O: bytes in, frames and bytes out. */
export class Session {
  readonly #options: SessionOptions;
  readonly #decoder: FrameDecoder;
  readonly #acknowledged = new Set<string>();
  #early: OutgoingFrame[] = [];
  #agreement: Agreement | undefined;
  #error: StompError | undefined;

  constructor(options: SessionOptions = {}) {
    this.#options = { ...options, heartbeat: { send: 0, receive: 0, ...options.heartbeat } };
    this.#decoder = new FrameDecoder({ limits: options.limits });
  }

  /** The session id, once the server has given one. */
  get id(): string | undefined {
    return this.#agreement?.session;
  }

  /** The agreed version, once connected. */
  get version(): Version | undefined {
    return this.#agreement?.version;
  }

  /** The agreed intervals, once connected. Write {@link Session.beat} at least every `send`. */
  get heartbeat(): Heartbeat | undefined {
    return this.#agreement?.heartbeat;
  }

  /** The bytes to send first. */
  connect(): Uint8Array {
    return encodeFrame(connectFrame(this.#options));
  }

  /** Takes bytes from the server. You may reuse their buffer afterwards. */
  receive(bytes: Uint8Array): SessionStep {
    const step: SessionStep = { frames: [], reply: EMPTY, error: this.#error };
    if (this.#error) return step;
    const decoded = this.#decoder.decode(bytes);
    const replies: Uint8Array[] = [];
    try {
      for (const frame of decoded.frames) {
        step.frames.push(frame);
        if (!this.#agreement) {
          this.#agreement = negotiate(this.#options, frame);
          for (const early of this.#early) replies.push(this.send(early));
          this.#early = [];
        } else if (this.#options.acknowledge && this.#needsAck(frame)) {
          replies.push(this.ack(frame));
        }
      }
      this.#error = decoded.error;
    } catch (error) {
      if (!(error instanceof StompError)) throw error;
      this.#error = error;
    }
    return { frames: step.frames, reply: join(replies), error: this.#error };
  }

  /** The bytes of a frame. Before CONNECTED there are none: the frame goes into the reply to it. */
  send(frame: OutgoingFrame): Uint8Array {
    if (this.#error) throw new StompError('CLOSED', 'The session has ended', { cause: this.#error });
    const bytes = encodeFrame(frame, { version: this.version, crlf: this.#options.crlf });
    if (!this.#agreement) {
      this.#early.push(frame);
      return EMPTY;
    }
    const { id, destination, ack = 'auto' } = frame.headers ?? {};
    if (frame.command === 'SUBSCRIBE' && ack !== 'auto') this.#acknowledged.add(`${id ?? destination}`);
    if (frame.command === 'UNSUBSCRIBE') this.#acknowledged.delete(`${id ?? destination}`);
    return bytes;
  }

  /** The bytes that acknowledge a message in the agreed version. */
  ack(message: Frame, headers?: OutgoingHeaders): Uint8Array {
    return this.send(frames.ack(message, this.version ?? '1.2', headers));
  }

  /** The bytes that refuse a message. Throws `UNSUPPORTED` on 1.0. */
  nack(message: Frame, headers?: OutgoingHeaders): Uint8Array {
    return this.send(frames.nack(message, this.version ?? '1.2', headers));
  }

  /** The bytes of one heart-beat. */
  beat(): Uint8Array {
    return Uint8Array.of(LF);
  }

  #needsAck({ command, headers }: Frame): boolean {
    return command === 'MESSAGE' && this.#acknowledged.has(`${headers.subscription ?? headers.destination}`);
  }
}
