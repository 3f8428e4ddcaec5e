import type { Delivery } from '../subscribing/delivery.js';
import type { Subscriber } from '../subscribing/subscriber.js';
import type { BatchHandler, BatchOptions } from './consume-options.js';
import type { ClientContext } from './context.js';
import { Dispatcher } from './dispatcher.js';
import type { Message } from './message.js';
import { ReceivedMessage } from './received-message.js';
import { type Checked, checkMessage, type Schema } from './schema.js';

/** Hands over messages when there are `size` of them, or the first has waited long enough. */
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
    // No more will come until some are handled, so waiting would not fill the batch.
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
      // The handler gets a list of its own, which it may sort or empty.
      return messages.length > 0 && this.#handler([...messages]);
    };
    const { hooks } = this.context;
    const traced = hooks
      ? async () => hooks.process('consumeBatch', this.subscriber.spec.destination, messages, handle)
      : handle;
    const run = (): Promise<unknown> => this.inContext(traced);
    this.follow({ deliveries, messages, run }, run());
    return true;
  }

  /** Takes each message that does not fit out of the batch, and lets it fail alone. */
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
