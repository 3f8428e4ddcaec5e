import { toText } from '../../protocol/bytes.js';
import { StompError } from '../../protocol/errors.js';
import type { Body, Frame, FrameHeaders } from '../../protocol/frame.js';
import { checkOptions } from '../../protocol/invalid-option.js';
import { type Rules, whole, word } from '../../support/option-rules.js';
import { WAIT_RULES } from '../../support/wait.js';
import type { PublishOptions } from '../publishing/publish.js';
import { requeue } from './dead-letter.js';
import { type Delivery, destinationOf } from './delivery.js';
import type { Message, RequeueOptions } from './message.js';
import type { TransactionAcks } from './transaction-acks.js';

const REQUEUE_RULES: Rules<RequeueOptions> = { ...WAIT_RULES, maxRedeliveries: whole(0), deadLetter: word };

/** The user's view of a delivery. */
export class ReceivedMessage implements Message {
  readonly headers: FrameHeaders;
  readonly body: Uint8Array;
  readonly repeatedHeaders: Frame['repeatedHeaders'];
  readonly #delivery: Delivery;

  constructor(delivery: Delivery) {
    const { frame } = delivery;
    this.headers = frame.headers;
    this.body = frame.body;
    this.repeatedHeaders = frame.repeatedHeaders;
    this.#delivery = delivery;
  }

  get destination(): string {
    return destinationOf(this.#delivery);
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
    const { origin, entry } = this.#delivery;
    return origin.ledger.settle(entry, 'ACK');
  }

  nack(): boolean {
    const { origin, entry } = this.#delivery;
    origin.ledger.connection.require('nack');
    return origin.ledger.settle(entry, 'NACK');
  }

  /** Leaves the ACK to a transaction's commit. */
  ackIn(acks: TransactionAcks): boolean {
    return acks.add(this.#delivery);
  }

  async reply(body: Body, options: PublishOptions = {}): Promise<void> {
    const { 'reply-to': destination, 'correlation-id': correlation } = this.headers;
    if (!destination)
      throw new StompError('INVALID_FRAME', 'Cannot reply: the message has no reply-to header');
    return this.#delivery.origin.publish(destination, body, options, { 'correlation-id': correlation });
  }

  async requeue(options: RequeueOptions = {}): Promise<boolean> {
    checkOptions(options, REQUEUE_RULES);
    return requeue(this.#delivery, options);
  }
}
