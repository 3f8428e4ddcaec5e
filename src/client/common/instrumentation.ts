// The one seam for tracing. Without the `instrumentation` option, nothing here is called.

import type { Frame, FrameHeaders, OutgoingHeaders } from '../../protocol/frame.js';
import { platform } from '../../support/platform.js';
import type { ConnectionInfo } from './connection-info.js';

/** Where an operation takes place. */
export interface Operation {
  /** The destination that was published or subscribed to. */
  readonly destination: string;
  /** The current connection, or the last one. Absent before the first. */
  readonly connection: ConnectionInfo | undefined;
}

/** A message that is about to be published. */
export interface SendOperation extends Operation {
  /** The caller's headers. */
  readonly headers: OutgoingHeaders | undefined;
  /** The headers of the received message that this one answers or copies. */
  readonly cause: FrameHeaders | undefined;
  /** Whether it is a reply, whose destination is likely to be temporary. */
  readonly reply: boolean;
}

/** Messages that are handed to the program. */
export interface ReceiveOperation extends Operation {
  /** The headers of each. A retry is given the same objects. */
  readonly messages: readonly FrameHeaders[];
  /** What they are handed to. */
  readonly taker: 'consume' | 'consumeBatch' | 'subscribe' | 'request';
}

/** Hooks around a client's work. Get them from `telemetry()` of `stomp-actors/opentelemetry`. */
export interface Instrumentation {
  /** Must call `send` at once, with the headers to add, and pass on its outcome. */
  send(operation: SendOperation, send: (headers: OutgoingHeaders) => Promise<void>): Promise<void>;
  /** Must call `handle` at once, and pass on its outcome. It is called for each try. */
  process(operation: ReceiveOperation, handle: () => unknown): unknown;
  /** A message has been taken from a subscription, or is the reply to a request. */
  received(operation: ReceiveOperation): void;
}

type Received = Pick<Frame, 'headers'>;

/** A client's calls to its instrumentation. */
export class Hooks {
  readonly #instrumentation: Instrumentation;
  readonly #connection: () => ConnectionInfo | undefined;

  constructor(instrumentation: Instrumentation, connection: () => ConnectionInfo | undefined) {
    this.#instrumentation = instrumentation;
    this.#connection = connection;
  }

  send(
    destination: string,
    { headers }: { headers?: OutgoingHeaders },
    { cause, reply = false }: Partial<Pick<SendOperation, 'cause' | 'reply'>>,
    send: (headers: OutgoingHeaders) => Promise<void>,
  ): Promise<void> {
    return this.#instrumentation.send(
      { destination, connection: this.#connection(), headers, cause, reply },
      send,
    );
  }

  /** The socket's callbacks run in the async context of `connect()`, which has nothing to do with a message. */
  process(
    taker: ReceiveOperation['taker'],
    destination: string,
    messages: readonly Received[],
    handle: () => unknown,
  ): unknown {
    const operation = this.#operation(taker, destination, messages);
    return platform.inEmptyContext(() => this.#instrumentation.process(operation, handle));
  }

  received(taker: ReceiveOperation['taker'], destination: string, message: Received): void {
    this.#instrumentation.received(this.#operation(taker, destination, [message]));
  }

  #operation(
    taker: ReceiveOperation['taker'],
    destination: string,
    messages: readonly Received[],
  ): ReceiveOperation {
    return {
      taker,
      destination,
      connection: this.#connection(),
      messages: messages.map(({ headers }) => headers),
    };
  }
}
