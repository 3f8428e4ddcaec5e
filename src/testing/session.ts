import { frames } from '../protocol/builders.js';
import { LF } from '../protocol/bytes.js';
import { FrameDecoder } from '../protocol/decoder.js';
import { encodeFrame } from '../protocol/encoder.js';
import { describe, printable } from '../protocol/errors.js';
import type { Frame, OutgoingFrame, Version } from '../protocol/frame.js';
import { type Heartbeat, negotiateHeartbeat } from '../protocol/handshake.js';
import type { FullClock } from '../support/clock.js';
import { microtask } from '../support/globals.js';
import { Watchdog } from '../support/watchdog.js';
import { Commands, type Store } from './commands.js';

/** A client's socket, of whatever kind. */
export interface Pipe {
  write(bytes: Uint8Array): void;
  writable(): boolean;
  /** Closes after what was written. */
  end(): void;
  destroy(): void;
}

/** The broker, as one of its connections sees it. */
export interface Host extends Store {
  readonly clock: FullClock;
  readonly versions: readonly Version[];
  readonly heartbeat: Heartbeat;
  /** Throws the reason if this CONNECT is not welcome. */
  admit(connect: Frame): void;
  /** Records a frame, and throws the reason if it is to be refused. */
  inspect(frame: Frame): void;
  sendReceipt(send: () => void): void;
  closed(session: BrokerSession): void;
}

/** One connection to the embedded broker: its handshake, heart-beats, receipts and errors. */
export class BrokerSession {
  clientId: string | undefined;
  /** It neither reads nor writes, and does not hang up. */
  silent = false;
  readonly pipe: Pipe;
  readonly #host: Host;
  readonly #decoder = new FrameDecoder({
    rulesAfter: (connect) => ({ version: this.#choose(connect) ?? '1.0' }),
  });
  readonly #idle: Watchdog;
  readonly #silence: Watchdog;
  #commands: Commands | undefined;
  #version: Version = '1.0';
  #beatInterval = 0;
  #over = false;

  constructor(host: Host, pipe: Pipe) {
    this.#host = host;
    this.pipe = pipe;
    this.#idle = new Watchdog(host.clock, () => this.#write(Uint8Array.of(LF)));
    this.#silence = new Watchdog(host.clock, () => this.silent || this.drop());
  }

  receive(chunk: Uint8Array): void {
    if (this.silent || this.#over) return;
    this.#silence.touch();
    const { frames: received, error } = this.#decoder.decode(chunk);
    for (const frame of received) {
      try {
        if (!this.#over && !this.silent) this.#handle(frame);
      } catch (refusal) {
        this.#fail(refusal, frame.headers.receipt);
      }
    }
    if (error) this.#fail(error);
  }

  /** The socket has room again. */
  resume(): void {
    this.#commands?.resume();
  }

  drop(): void {
    this.close();
    this.pipe.destroy();
  }

  close(): void {
    this.#over = true;
    this.#idle.stop();
    this.#silence.stop();
    this.#host.closed(this);
    this.#commands?.close();
  }

  #choose({ headers }: Frame): Version | undefined {
    const offered = (headers['accept-version'] ?? '1.0').split(',');
    return this.#host.versions.toSorted().findLast((version) => offered.includes(version));
  }

  #handle(frame: Frame): void {
    this.#host.inspect(frame);
    const { receipt } = frame.headers;
    const confirm = (then?: () => void): void => {
      if (receipt === undefined) then?.();
      else
        this.#host.sendReceipt(() => {
          this.#send(frames.receipt(receipt));
          then?.();
        });
    };
    if (!this.#commands) {
      this.#connect(frame);
    } else if (frame.command === 'DISCONNECT') {
      this.#commands.close();
      confirm(() => this.#end());
    } else {
      const perform = this.#commands.accept(frame);
      if (frame.command === 'SUBSCRIBE') confirm();
      perform();
      if (frame.command !== 'SUBSCRIBE') confirm();
    }
  }

  #connect(frame: Frame): void {
    const host = this.#host;
    if (frame.command !== 'CONNECT' && frame.command !== 'STOMP')
      throw new Error('The first frame must be CONNECT');
    const version = this.#choose(frame);
    if (!version) throw new Error(`This broker speaks only STOMP ${host.versions.join(', ')}`);
    host.admit(frame);
    const offer = version === '1.0' ? { send: 0, receive: 0 } : host.heartbeat;
    const agreed = negotiateHeartbeat(offer, frame.headers['heart-beat']);
    this.clientId = frame.headers['client-id'];
    this.#version = version;
    this.#beatInterval = agreed.send;
    this.#silence.watch(agreed.receive * 3);
    this.#commands = new Commands(host, {
      version,
      id: this.clientId,
      writable: () => !this.#over && !this.silent && this.pipe.writable(),
      send: (message) => {
        try {
          this.#send(message);
        } catch (error) {
          // A header that this client's version cannot carry. The fault is not the producer's.
          microtask(() => this.#fail(error));
        }
      },
    });
    const session = `session-${host.nextId()}`;
    this.#send(
      frames.connected(version, {
        server: 'stomp-actors',
        session,
        'heart-beat': `${offer.send},${offer.receive}`,
      }),
    );
  }

  #fail(error: unknown, receipt?: string): void {
    this.#send(
      frames.error(printable(describe(error)), undefined, { 'receipt-id': receipt && printable(receipt) }),
    );
    this.#end();
  }

  #end(): void {
    this.close();
    this.pipe.end();
  }

  #send(frame: OutgoingFrame): void {
    this.#write(encodeFrame(frame, { version: this.#version }));
  }

  #write(bytes: Uint8Array): void {
    if (this.#over || this.silent) return;
    this.pipe.write(bytes);
    this.#idle.watch(this.#beatInterval);
  }
}
