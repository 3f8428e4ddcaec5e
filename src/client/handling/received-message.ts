import { bodyText } from '../../protocol/charset.js';
import { StompError } from '../../protocol/errors.js';
import type { Frame, FrameHeaders } from '../../protocol/frame.js';
import { checkValue, readOptions } from '../../protocol/invalid-option.js';
import { flag, type Rules, whole, word } from '../../support/option-rules.js';
import { WAIT_RULES } from '../../support/wait.js';
import type { Payload } from '../publishing/payload.js';
import type { PublishOptions } from '../publishing/publish.js';
import type { Delivery } from '../subscribing/delivery.js';
import { Signals } from '../subscribing/signals.js';
import type { TransactionAcks } from '../subscribing/transaction-acks.js';
import { requeue } from './dead-letter.js';
import type { Message, NackOptions, RequeueOptions } from './message.js';
import { reply } from './requests/reply.js';

const REQUEUE_RULES: Rules<RequeueOptions> = {
  ...WAIT_RULES,
  maxRedeliveries: whole(0),
  deadLetter: word,
  delay: whole(0),
};

/** The `Message` that user code gets. It wraps the client's internal `Delivery`. */
export class ReceivedMessage implements Message {
  readonly headers: FrameHeaders;
  readonly body: Message['body'];
  readonly repeatedHeaders: Frame['repeatedHeaders'];
  readonly #delivery: Delivery;

  constructor(delivery: Delivery) {
    const { frame } = delivery;
    this.headers = frame.headers;
    this.body = frame.body as Message['body'];
    this.repeatedHeaders = frame.repeatedHeaders;
    this.#delivery = delivery;
  }

  /** Tells Vue not to wrap this object in a reactive Proxy, through which private members cannot be read. */
  get __v_skip(): boolean {
    return true;
  }

  get destination(): string {
    return this.#delivery.destination;
  }

  get redelivered(): boolean {
    return this.headers.redelivered === 'true';
  }

  get signal(): AbortSignal {
    return (this.#delivery.attachment.subscriber.signals ?? new Signals()).of(this.#delivery);
  }

  /**
   * Lets a program assign its own `message.signal` property, which would throw if there were only a getter.
   */
  set signal(value: AbortSignal) {
    Object.defineProperty(this, 'signal', { value, writable: true, enumerable: true, configurable: true });
  }

  text(): string {
    return bodyText(this.body, this.headers['content-type']);
  }

  json<Value>(): Value {
    return JSON.parse(this.text().replace(/^\ufeff/, ''));
  }

  ack(): boolean {
    return this.#delivery.settle('ACK');
  }

  nack(options?: NackOptions): boolean {
    // When `nack` is used as a callback, as in `promise.catch()`, its argument is not an options object. So
    // check only `requeue`, and ignore everything else.
    const requeue = options?.requeue;
    if (requeue !== undefined) checkValue(requeue, flag, 'requeue');
    const { attachment } = this.#delivery;
    const { connection, dialect } = attachment;
    connection.require(requeue === false ? 'reject' : 'nack');
    if (attachment.refusesNack(this.headers))
      throw new StompError('UNSUPPORTED', 'A message from a stream cannot be NACKed');
    if (requeue && !dialect.acks.requeue) {
      throw new StompError(
        'UNSUPPORTED',
        `A NACK does not requeue on ${connection.info.broker}: use requeue()`,
      );
    }
    return this.#delivery.settle(requeue === undefined ? 'NACK' : requeue ? 'requeue' : 'reject');
  }

  get userHasLeft(): boolean {
    return this.#delivery.attachment.userHasLeft;
  }

  /** Adds the message to those that a transaction acknowledges when it commits. */
  ackIn(acks: TransactionAcks): boolean {
    return acks.add(this.#delivery);
  }

  async reply(body: Payload, options: PublishOptions = {}): Promise<void> {
    const { subscriber, dialect, publish } = this.#delivery.attachment;
    try {
      await subscriber.work.during(() => reply(publish, dialect, this.headers, body, options));
    } catch (error) {
      this.#delivery.answerFailed = true;
      throw error;
    }
  }

  async requeue(options: RequeueOptions = {}): Promise<boolean> {
    return requeue(this.#delivery, this, readOptions(options, REQUEUE_RULES));
  }
}
