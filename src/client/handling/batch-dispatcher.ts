import type { Delivery } from '../subscribing/delivery.js';
import type { Subscriber } from '../subscribing/subscriber.js';
import type { BatchHandler, BatchOptions } from './consume-options.js';
import type { ClientContext } from './context.js';
import { Dispatcher } from './dispatcher.js';
import type { Message } from './message.js';
import { ReceivedMessage } from './received-message.js';
import { type Checked, checkMessage, type Schema } from './schema.js';

/**
 * The dispatcher of `consumeBatch()`. It calls the handler when `size` messages have arrived, or when the
 * oldest has waited for `wait` milliseconds.
 */
export class BatchDispatcher extends Dispatcher {
  readonly #handler: BatchHandler;
  readonly #schema: Schema | undefined;
  readonly #size: number;
  readonly #wait: number;
  /** The timer for the batch that begins with `first`. */
  #deadline: { first: Delivery; timer: unknown; passed: boolean } | undefined;

  constructor(
    context: ClientContext,
    subscriber: Subscriber,
    handler: BatchHandler,
    options: Checked<BatchOptions> & { size: number },
  ) {
    super(context, subscriber, options);
    this.#handler = handler;
    this.#schema = options.schema;
    this.#size = options.size;
    this.#wait = options.wait ?? 50;
  }

  override wake(): void {
    if (this.subscriber.ended) this.#clearDeadline();
    super.wake();
  }

  protected get ready(): boolean {
    const { clock, backlog } = this.context;
    const { inbox, ended } = this.subscriber;
    const first = inbox.oldest;
    if (this.#deadline?.first !== first) this.#clearDeadline();
    if (!first) return false;
    const left = first.arrivedAt + this.#wait - clock.now();
    // If the inbound buffer or the prefetch window is full, no more messages arrive until some are handled.
    // Waiting would not fill the batch.
    const blocked = backlog.full || (this.running === 0 && this.subscriber.attachment?.windowFull);
    if (inbox.size >= this.#size || blocked || ended || left <= 0 || this.#deadline?.passed) return true;
    const pass = (): void => {
      if (this.#deadline) this.#deadline.passed = true;
      this.wake();
    };
    if (left < Infinity) this.#deadline ??= { first, timer: clock.setTimeout(pass, left), passed: false };
    return false;
  }

  protected runNext(): boolean {
    const deliveries: Delivery[] = [];
    this.#clearDeadline();
    while (deliveries.length < this.#size) {
      const delivery = this.subscriber.inbox.take();
      if (!delivery) break;
      delivery.running = true;
      deliveries.push(delivery);
    }
    if (deliveries.length === 0) return false;
    const messages = deliveries.map((delivery) => new ReceivedMessage(delivery));
    const handle = async (): Promise<unknown> => {
      if (this.#schema) await this.#removeInvalid(deliveries, messages, this.#schema);
      // Pass a copy of the array, because the handler may sort or empty it.
      return messages.length > 0 && this.#handler([...messages]);
    };
    const { hooks } = this.context;
    const traced = hooks
      ? async () => hooks.process('consumeBatch', this.subscriber.spec.destination, messages, handle)
      : handle;
    const run = (): Promise<unknown> => this.inContext(traced);
    this.trackJob({ deliveries, messages, run }, run());
    return true;
  }

  /**
   * Removes the messages that fail the schema from both arrays, and applies `onFailure` to each separately.
   */
  async #removeInvalid(deliveries: Delivery[], messages: Message[], schema: Schema): Promise<void> {
    const errors = await Promise.all(messages.map((message) => checkMessage(message, schema)));
    const allDeliveries = deliveries.splice(0);
    const failing: Promise<unknown>[] = [];
    for (const [index, message] of messages.splice(0).entries()) {
      const [delivery, error] = [allDeliveries[index] as Delivery, errors[index]];
      if (error) {
        this.finish(delivery);
        failing.push(this.failures.recover({ deliveries: [delivery], messages: [message] }, error));
      } else {
        deliveries.push(delivery);
        messages.push(message);
      }
    }
    await Promise.all(failing);
  }

  #clearDeadline(): void {
    this.context.clock.clearTimeout(this.#deadline?.timer);
    this.#deadline = undefined;
  }
}
