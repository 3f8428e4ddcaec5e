// All tracing goes through this file. Without the `instrumentation` option, nothing here is called.

import type { Frame, FrameHeaders, OutgoingHeaders } from '../../protocol/frame.js';
import { platform } from '../../support/platform.js';
import type { ConnectionInfo } from './connection-info.js';

/** The destination and the connection of an operation that is traced. */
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
  /** If this message is a reply or a copy (such as a dead letter), the headers of the original message. */
  readonly cause: FrameHeaders | undefined;
  /** Whether it is a reply, whose destination is likely to be temporary. */
  readonly reply: boolean;
}

/** Messages that are handed to the program. */
export interface ReceiveOperation extends Operation {
  /** The headers of each message. When a handler is retried, these are the same header objects as before. */
  readonly messages: readonly FrameHeaders[];
  /** The client method through which the program receives the messages. */
  readonly taker: 'consume' | 'consumeBatch' | 'subscribe' | 'request';
}

/** Hooks around a client's work. Get them from `telemetry()` of `stomp-actors/opentelemetry`. */
export interface Instrumentation {
  /** Wraps a publish. Must call `send` synchronously, with the headers to add, and pass on its outcome. */
  send(operation: SendOperation, send: (headers: OutgoingHeaders) => Promise<void>): Promise<void>;
  /**
   * Wraps each run of a handler, including retries. Must call `handle` synchronously, and pass on its
   * outcome.
   */
  process(operation: ReceiveOperation, handle: () => unknown): unknown;
  /** Called when a message is taken from a subscription, or arrives as the reply to a request. */
  received(operation: ReceiveOperation): void;
}

type Received = Pick<Frame, 'headers'>;

/** Builds the description of each operation, and passes it to the client's `Instrumentation`. */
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

  /**
   * Runs the hook in an empty async context. The socket's callbacks run in the context of `connect()`, which
   * is unrelated to the message and must not become the parent of its span.
   */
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
