import type { Answer } from '../../brokers/dialect.js';
import { deliveriesOf } from '../../brokers/dialects.js';
import { quote, StompError } from '../../protocol/errors.js';
import type { Frame } from '../../protocol/frame.js';
import { checkValue, invalidOption } from '../../protocol/invalid-option.js';
import { abortReason } from '../../support/globals.js';
import { ignore } from '../../support/guarded.js';
import { word } from '../../support/option-rules.js';
import { Wait, type WaitOptions, within } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import type { Ending } from '../connecting/ending.js';
import type { Subscribed } from '../publishing/context.js';
import type { SubscribingContext } from './context.js';
import { Resubscriber } from './resubscriber.js';
import { durableHeaders, type SubscriptionSpec } from './subscribe-frame.js';
import { type Registry, Subscriber } from './subscriber.js';

/**
 * A RabbitMQ quorum queue drops a message after 20 deliveries, and each lost connection uses up one. Once an
 * unacknowledged message has had this many, the delay between retries of a refused SEND keeps doubling
 * without a cap. The remaining deliveries then last for about a day.
 */
const NEAR_LIMIT = 5;

/** The client's subscriptions: opens and closes them, and routes messages to them. */
export class Subscriptions implements Registry, Subscribed {
  readonly #context: SubscribingContext;
  readonly #resubscriber: Resubscriber;
  readonly #subscribers = new Map<string, Subscriber>();
  /** Subscribers that ended with an error, and may still have handlers running or messages to hand over. */
  readonly #lingering = new Set<Subscriber>();
  /** The pending calls of `subscribe()` and `consume()`, which wait for the broker to answer SUBSCRIBE. */
  readonly #opening = new Map<Subscriber, Wait<Subscriber>>();
  /** The subscribers that got messages from the current batch of frames. `dispatch()` wakes their readers. */
  readonly #woken: Subscriber[] = [];
  #latest: Subscriber | undefined;
  #disconnecting = false;
  #lastId = 0;

  constructor(context: SubscribingContext) {
    this.#context = context;
    this.#resubscriber = new Resubscriber(context);
  }

  get size(): number {
    return this.#subscribers.size;
  }

  get haveUnsettled(): boolean {
    return [...this.#subscribers.values()].some(({ attachment }) => attachment?.ledger.size);
  }

  get nearLimit(): boolean {
    return [...this.#subscribers.values()].some(({ attachment }) =>
      attachment?.ledger.unsettled.some(({ headers }) => deliveriesOf(headers) >= NEAR_LIMIT),
    );
  }

  get disconnecting(): boolean {
    return this.#disconnecting;
  }

  /** Resolves when the broker has accepted the subscription. */
  open(given: Omit<SubscriptionSpec, 'id' | 'clientId'>): Promise<Subscriber> {
    const { clock, clientId, receiptTimeout, log } = this.#context;
    const { destination, timeout = receiptTimeout, signal } = given;
    checkValue(destination, word, 'destination');
    if (given.ack === 'auto' && given.prefetch)
      throw invalidOption('prefetch', 'has no effect with ack "auto"');
    log.api?.({ destination }, 'subscribe');

    const id = `${++this.#lastId}`;
    // An absent value must not erase a default, such as `subscription-type`.
    const headers = Object.fromEntries(
      Object.entries(given.headers ?? {}).filter(([, value]) => value !== undefined && value !== null),
    );
    const subscriber = new Subscriber(this.#context, { ...given, headers, id, clientId }, this);
    const opening = new Wait<Subscriber>(clock, { timeout, signal }, (aborted) => {
      this.#opening.delete(subscriber);
      subscriber.end();
      if (aborted) return abortReason(aborted);
      return new StompError('TIMEOUT', `Not subscribed to ${quote(destination)} within ${timeout} ms`);
    });
    this.#subscribers.set(id, subscriber);
    this.#opening.set(subscriber, opening);
    this.#resubscriber.update(subscriber);
    return opening.promise;
  }

  changed(subscriber: Subscriber): void {
    this.#resubscriber.update(subscriber);
    const { state, spec, error } = subscriber;
    if (state !== 'active' && state !== 'closed') return;
    const opening = this.#opening.get(subscriber);
    this.#opening.delete(subscriber);
    if (state === 'active') {
      opening?.resolve(subscriber);
    } else {
      if (this.#subscribers.delete(spec.id) && error) this.#linger(subscriber);
      opening?.reject(error ?? new StompError('CLOSED', 'The client is closed'));
    }
  }

  #linger(subscriber: Subscriber): void {
    for (const each of this.#lingering.add(subscriber))
      if (each.work.count === 0 && each.inbox.size === 0) this.#lingering.delete(each);
  }

  /** Writes SUBSCRIBE for each live subscription, and resolves when all are answered. */
  restore(connection: Connection): Promise<void> {
    return this.#resubscriber.restore(connection);
  }

  /** Call when the connection can take frames. */
  subscribeDue(): void {
    this.#resubscriber.subscribeDue();
  }

  /**
   * Detaches every subscriber from a connection that has ended. Returns whether a refused SUBSCRIBE is the
   * reason that it ended.
   */
  detach(ending: Ending): boolean {
    const explained = this.#resubscriber.connectionEnded(ending);
    for (const subscriber of this.#subscribers.values()) {
      subscriber.detach();
      if (!subscriber.move('lost')) this.#resubscriber.update(subscriber);
    }
    return explained;
  }

  /** Returns whether the message was for one of the subscriptions. */
  route(frame: Frame, weight: number): boolean {
    const id = frame.headers.subscription;
    // Consecutive messages are usually for the same subscription, and comparing ids is cheaper than a
    // look-up.
    if (!this.#latest || this.#latest.spec.id !== id) {
      this.#latest = id === undefined ? this.#byDestination(frame) : this.#subscribers.get(id);
      if (!this.#latest) return false;
      this.#woken.push(this.#latest);
    }
    this.#latest.add(frame, weight);
    return true;
  }

  dispatch(): void {
    this.#latest = undefined;
    for (const subscriber of this.#woken.splice(0)) subscriber.dispatch();
  }

  checkUser(): void {
    for (const subscriber of [...this.#subscribers.values(), ...this.#lingering]) subscriber.checkUser();
  }

  /**
   * If a durable subscription of this name is closing, returns a promise that resolves when it has closed.
   * The broker allows only one subscription of that name at a time.
   */
  closingDurable(name: string | undefined): Promise<unknown> | undefined {
    if (!name) return undefined;
    return [...this.#subscribers.values()].find(({ spec, ended }) => ended && spec.durable === name)?.closed;
  }

  cancel(id: string, error: StompError): void {
    const subscriber = this.#subscribers.get(id);
    if (subscriber) this.#resubscriber.cancelled(subscriber, error);
  }

  includes(destination: string, connection: Connection): Answer {
    let answer: Answer = 'no';
    for (const { spec, attachment, state } of this.#subscribers.values()) {
      if (spec.destination !== destination) continue;
      if (attachment?.connection === connection && state !== 'opening' && state !== 'resubscribing')
        return 'yes';
      answer = 'unknown';
    }
    return answer;
  }

  /** Stops dispatch for every subscription, and resolves when the running handlers have finished. */
  async stop(error: Error | undefined): Promise<void> {
    const subscribers = [...this.#subscribers.values(), ...this.#lingering];
    for (const subscriber of subscribers) subscriber.stop(error);
    await Promise.all(subscribers.map(({ work }) => work.idle()));
  }

  /** Closes each subscription, as its own `close()` would, ahead of DISCONNECT. */
  async close(limits: WaitOptions): Promise<void> {
    this.#disconnecting = true;
    await Promise.all([...this.#subscribers.values()].map((subscriber) => subscriber.close(limits)));
  }

  /**
   * Closes each subscription without waiting for its handlers. It then waits, within `limits`, until the
   * unacknowledged messages have been NACKed on a broker that needs that (RabbitMQ).
   */
  async closeAtOnce(limits: WaitOptions): Promise<void> {
    const subscribers = [...this.#subscribers.values()];
    const now = new AbortController();
    now.abort();
    await this.close({ signal: now.signal });
    const givingBack = subscribers.flatMap(({ givenBack }) => givenBack ?? []);
    if (limits.timeout !== 0 && givingBack.length > 0)
      await within(this.#context.clock, limits, Promise.all(givingBack)).catch(ignore);
  }

  finish(error: Error | undefined): void {
    for (const subscriber of this.#subscribers.values()) subscriber.end(error);
    for (const { signals } of this.#lingering) signals.stopWaiting();
  }

  async deleteDurable(
    connection: Connection,
    destination: string,
    name: string,
    limits: WaitOptions,
  ): Promise<void> {
    const durable = { name, destination, clientId: this.#context.clientId };
    const headers = durableHeaders(connection, durable);
    const id = `${++this.#lastId}`;
    const frames = connection.dialect.subscriptions.durable?.deletion?.(id, durable) ?? [
      { command: 'UNSUBSCRIBE', headers: { ...headers, id } },
    ];
    for (const subscriber of this.#subscribers.values()) {
      if (subscriber.spec.durable === name) await subscriber.close(limits);
    }
    for (const frame of frames) await connection.exchanges.request(frame, limits);
  }

  /** A 1.0 server need not say which subscription a message is for. */
  #byDestination({ headers }: Frame): Subscriber | undefined {
    return [...this.#subscribers.values()].find(({ spec }) => spec.destination === headers.destination);
  }
}
