import type { Frame } from '../../protocol/frame.js';
import type { WaitOptions } from '../../support/wait.js';
import type { Payload } from '../publishing/payload.js';
import type { PublishOptions } from '../publishing/publish.js';

/** The options of {@link Message.requeue}. */
export interface RequeueOptions extends WaitOptions {
  /** How many times a message may go back to its queue. Default 6. */
  maxRedeliveries?: number;
  /** Where the message goes once it has reached `maxRedeliveries`. Default `/queue/DLQ`. */
  deadLetter?: string;
  /**
   * Milliseconds that the broker waits before it delivers the copy, as for `publish()`. A copy that goes to
   * `deadLetter` is not delayed.
   */
  delay?: number;
}

/** The options of {@link Message.nack}. */
export interface NackOptions {
  /**
   * `true`: deliver it again. `false`: leave it to the broker's own dead-lettering. Default: the broker
   * decides.
   */
  requeue?: boolean;
}

/** A received message. */
export interface Message extends Pick<Frame, 'headers' | 'repeatedHeaders'> {
  /** The bytes as received. They may share memory with other messages, and are never overwritten. */
  // In every TypeScript version, a Blob must accept the body, and any Uint8Array must be a valid body.
  // biome-ignore lint/suspicious/noExplicitAny: only `any` allows both.
  readonly body: Uint8Array & Readonly<Record<'buffer', any>>;
  /** The destination that the message was sent to, according to the broker. */
  readonly destination: string;
  /** Whether the broker says that it delivered this message before. */
  readonly redelivered: boolean;
  /**
   * Aborts when the message can no longer be acknowledged and the broker is sure to redeliver it, or when
   * `close()` has stopped waiting for its handler. The type is optional, but every received message has a
   * signal.
   */
  readonly signal?: AbortSignal;
  /** The body as text, in the charset of its `content-type`, or else UTF-8. */
  text(): string;
  /** The body parsed as JSON. Nothing checks that the result has the type `Value`. */
  json<Value = unknown>(): Value;
  /**
   * Acknowledges the message. Returns `false`, and sends no frame, if the message is already settled (ACKed
   * or NACKed) or its connection is gone.
   */
  ack(): boolean;
  /**
   * Sends a NACK, and returns `false` in the same cases as `ack()`. The broker decides what happens to the
   * message next. Throws `UNSUPPORTED` if the broker has no usable NACK (some would just drop the message),
   * if it cannot do what `requeue` asks, or if the message is from a stream.
   */
  nack(options?: NackOptions): boolean;
  /** This overload lets `nack` be passed as a callback, whatever argument the caller gives it. */
  nack(): boolean;
  /**
   * Publishes a reply to the message's `reply-to`. The reply carries the message's `correlation-id`, or the
   * message's id if it has no `correlation-id`.
   */
  reply(body: Payload, options?: PublishOptions): Promise<void>;
  /**
   * Publishes a copy to the back of the message's queue, with `x-requeue-count` raised by one, and then
   * acknowledges the original. Once the count has reached `maxRedeliveries`, the copy goes to the dead-letter
   * queue instead. Resolves to `false`, and publishes nothing, if the message is already settled or requeued,
   * or if its connection is gone and the broker will redeliver it anyway.
   */
  requeue(options?: RequeueOptions): Promise<boolean>;
}
