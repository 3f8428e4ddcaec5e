import { checkOptions, type Rules, whole, word } from '../actors/option-rules.js';
import { toText } from '../protocol/bytes.js';
import { StompError } from '../protocol/errors.js';
import type { Body, Frame, FrameHeaders } from '../protocol/frame.js';
import type { AckLedger, LedgerEntry } from './ack-ledger.js';
import type { Busy } from './busy.js';
import { requeue } from './copies.js';
import type { Publish, PublishOptions } from './publish.js';
import { WAIT_RULES, type WaitOptions } from './wait.js';

/** The options of {@link Message.requeue}. */
export interface RequeueOptions extends WaitOptions {
  /** How often a message may go back to its queue. Default 6. */
  maxRedeliveries?: number;
  /** Where it goes after that. Default `/queue/DLQ`. */
  deadLetter?: string;
}

const REQUEUE_RULES: Rules<RequeueOptions> = { ...WAIT_RULES, maxRedeliveries: whole(0), deadLetter: word };

/** A received message. */
export interface Message extends Pick<Frame, 'headers' | 'body' | 'repeatedHeaders'> {
  /** Where the broker says that it was sent. */
  readonly destination: string;
  /** Whether the broker says that it delivered this message before. */
  readonly redelivered: boolean;
  /** The body as UTF-8. */
  text(): string;
  /** The body as JSON. The type is your claim: nothing checks it. */
  json<Value = unknown>(): Value;
  /** Returns `false`, and writes nothing, if the message is already settled or its connection is gone. */
  ack(): boolean;
  /** Like `ack()`. What the broker then does is up to it; where it would lose the message, this throws `UNSUPPORTED`. */
  nack(): boolean;
  /** Publishes to the message's `reply-to`, with its `correlation-id`. */
  reply(body: Body, options?: PublishOptions): Promise<void>;
  /**
   * Publishes a counted copy to the back of its queue, or past the limit to the dead-letter queue,
   * and then acknowledges it. Resolves to `false` where `ack()` would return that.
   */
  requeue(options?: RequeueOptions): Promise<boolean>;
}

/** Where messages came from: one subscription on one connection. */
export interface Origin {
  readonly destination: string;
  readonly ledger: AckLedger;
  /** Whether the broker delivers an unsettled message again after the connection ends. */
  readonly redelivers: boolean;
  /** What closing the subscription waits for. */
  readonly work: Busy;
  readonly publish: Publish;
}

export class Delivery implements Message {
  readonly headers: FrameHeaders;
  readonly body: Uint8Array;
  readonly repeatedHeaders: Frame['repeatedHeaders'];
  readonly #origin: Origin;
  readonly #weight: number;
  readonly #entry: LedgerEntry | undefined;

  constructor(frame: Frame, origin: Origin, weight: number) {
    this.headers = frame.headers;
    this.body = frame.body;
    this.repeatedHeaders = frame.repeatedHeaders;
    this.#origin = origin;
    this.#weight = weight;
    this.#entry = origin.ledger.add(this);
  }

  static originOf(message: Message): Origin {
    return (message as Delivery).#origin;
  }

  static entryOf(message: Message): LedgerEntry | undefined {
    return (message as Delivery).#entry;
  }

  static weightOf(message: Message): number {
    return (message as Delivery).#weight;
  }

  get destination(): string {
    return this.headers.destination ?? this.#origin.destination;
  }

  get redelivered(): boolean {
    return this.headers.redelivered === 'true';
  }

  text(): string {
    return toText(this.body);
  }

  json<Value>(): Value {
    return JSON.parse(this.text().replace(/^\ufeff/, ''));
  }

  ack(): boolean {
    return this.#origin.ledger.settle(this, 'ACK');
  }

  nack(): boolean {
    const { ledger } = this.#origin;
    ledger.connection.require('nack');
    return ledger.settle(this, 'NACK');
  }

  async reply(body: Body, options: PublishOptions = {}): Promise<void> {
    const { 'reply-to': destination, 'correlation-id': correlation } = this.headers;
    if (!destination)
      throw new StompError('INVALID_FRAME', 'Cannot reply: the message has no reply-to header');
    return this.#origin.publish(destination, body, options, { 'correlation-id': correlation });
  }

  async requeue(options: RequeueOptions = {}): Promise<boolean> {
    checkOptions(options, REQUEUE_RULES);
    return requeue(this, this.#origin, options);
  }
}
