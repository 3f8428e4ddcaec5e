import type { Frame } from '../../protocol/frame.js';
import type { WaitOptions } from '../../support/wait.js';
import type { Payload } from '../publishing/payload.js';
import type { PublishOptions } from '../publishing/publish.js';

/** The options of {@link Message.requeue}. */
export interface RequeueOptions extends WaitOptions {
  /** How often a message may go back to its queue. Default 6. */
  maxRedeliveries?: number;
  /** Where it goes after that. Default `/queue/DLQ`. */
  deadLetter?: string;
  /** Milliseconds for which the broker keeps the copy back, as for `publish()`. A dead letter goes at once. */
  delay?: number;
}

/** The options of {@link Message.nack}. */
export interface NackOptions {
  /** `true`: deliver it again. `false`: leave it to the broker's own dead-lettering. Default: the broker decides. */
  requeue?: boolean;
}

/** A received message. */
export interface Message extends Pick<Frame, 'headers' | 'repeatedHeaders'> {
  /** The bytes as they came. They may share memory with other messages, and are never overwritten. */
  // biome-ignore lint/suspicious/noExplicitAny: so that it fits a Blob, and any Uint8Array fits it, in every TypeScript.
  readonly body: Uint8Array & Readonly<Record<'buffer', any>>;
  /** Where the broker says that it was sent. */
  readonly destination: string;
  /** Whether the broker says that it delivered this message before. */
  readonly redelivered: boolean;
  /**
   * Aborts when the message can no longer be acknowledged and is sure to come again, or when `close()` has stopped
   * waiting for its handler. Every received message has it.
   */
  readonly signal?: AbortSignal;
  /** The body as text, in the charset of its `content-type`, or else UTF-8. */
  text(): string;
  /** The body as JSON. The type is your claim: nothing checks it. */
  json<Value = unknown>(): Value;
  /** Returns `false`, and writes nothing, if the message is already settled or its connection is gone. */
  ack(): boolean;
  /** Like `ack()`. What the broker then does is up to it; where it would lose the message, this throws `UNSUPPORTED`. */
  nack(options?: NackOptions): boolean;
  /** Without options it also suits as a callback. */
  nack(): boolean;
  /** Publishes to the message's `reply-to`, with its `correlation-id`, or its id if it has none. */
  reply(body: Payload, options?: PublishOptions): Promise<void>;
  /**
   * Publishes a copy with `x-requeue-count` raised by one to the back of its queue, or past the limit
   * to the dead-letter queue, and then acknowledges it. Resolves to `false` where `ack()` would return that.
   */
  requeue(options?: RequeueOptions): Promise<boolean>;
}
