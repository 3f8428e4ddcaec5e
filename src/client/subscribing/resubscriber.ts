// Writes each subscriber's SUBSCRIBE when one is needed, and acts on the broker's answer.
//
// A subscriber subscribes again for five reasons:
// - Its connection was lost. It subscribes on the next connection, before any SEND is written.
// - It was resumed after it had unsubscribed. It subscribes at once.
// - The broker cancelled it. It backs off, and then subscribes in a way that does not recreate its queue.
// - The broker refused it for a reason that is probably temporary. It emits one `error` event, backs off, and
//   tries again. This applies only to a subscription that the broker has accepted before.
// - RabbitMQ refused it and named a missing queue argument. It subscribes on the next connection, with that
//   argument as a header.
//
// Any other refusal ends the subscription. `refusalPasses` tells from the text of the ERROR whether a refusal
// is temporary. Most brokers close the connection with each refusal, so sends are held back during a retry.
// Once refusals have ended five connections, each further retry is first made on a temporary connection.
//
// An ERROR that names no frame is blamed on the oldest unanswered SUBSCRIBE. If the broker has accepted that
// subscription before, it gets three attempts. Spring never names the frame, and its ERROR can overtake
// earlier receipts, so there `DeniedSearch` finds the denied SUBSCRIBE.

import { refusalPasses } from '../../brokers/dialects.js';
import { causedBy, quote, type StompError } from '../../protocol/errors.js';
import { brokerText } from '../../protocol/redaction.js';
import { backoffDelay } from '../../support/backoff.js';
import { ignore } from '../../support/guarded.js';
import { within } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import { type Ending, refusedCommand } from '../connecting/ending.js';
import type { Attachment } from './attachment.js';
import type { SubscribingContext } from './context.js';
import { DeniedSearch } from './denied-search.js';
import { probe } from './probe.js';
import type { Subscriber } from './subscriber.js';
import { nextState } from './subscription-state.js';

/**
 * A subscription that the broker once accepted is ended after its SUBSCRIBE has been blamed for this many
 * unexplained ERRORs in a row.
 */
const MAX_UNEXPLAINED = 3;
const MAX_CONNECTIONS_LOST = 5;
/**
 * Once a subscription has stayed in place for this many ms, its back-off starts again from the first delay.
 */
const STABLE_AFTER = 5000;
/**
 * How long, in ms, a retry first waits for the receipts of earlier frames. If the broker refuses the
 * SUBSCRIBE and closes the connection, those receipts would never arrive.
 */
const RECEIPTS_WITHIN = 1000;

/** The back-off state of a subscriber that the broker has refused or cancelled. */
interface Retry {
  attempts: number;
  /**
   * When the broker accepted the SUBSCRIBE again. Absent if it has not since the last refusal or
   * cancellation.
   */
  acceptedAt?: number;
  /** After a cancellation, the destination to subscribe to so that the broker does not recreate the queue. */
  destination?: string;
  /** Cancels the back-off timer, or the attempt on a temporary connection. */
  cancel?(): void;
}

export class Resubscriber {
  readonly #context: SubscribingContext;
  readonly #due = new Set<Subscriber>();
  readonly #retries = new Map<Subscriber, Retry>();
  readonly #denied: DeniedSearch;
  #connection: Connection | undefined;
  /** The subscribers whose SUBSCRIBE on this connection has no answer yet, oldest first. */
  #unanswered = new Set<Subscriber>();
  /** How many connections a refused SUBSCRIBE has ended since all subscribers were last accepted. */
  #connectionsLost = 0;

  constructor(context: SubscribingContext) {
    this.#context = context;
    this.#denied = new DeniedSearch(context.clock);
  }

  /** Call whenever a subscriber is new or has changed. */
  update(subscriber: Subscriber): void {
    if (subscriber.ended) {
      this.#retries.get(subscriber)?.cancel?.();
      this.#retries.delete(subscriber);
    }
    if (!subscriber.due) {
      this.#due.delete(subscriber);
      return;
    }
    this.#due.add(subscriber);
    this.subscribeDue();
  }

  /**
   * Writes SUBSCRIBE on a new connection for each subscriber that needs one, and resolves when all are
   * answered. Retries after a refusal or a cancellation are left to `subscribeDue()`.
   */
  async restore(connection: Connection): Promise<void> {
    this.#connection = connection;
    this.#unanswered = new Set();
    const subscribe = (subscriber: Subscriber): Promise<void> => this.#subscribe(subscriber, connection);
    if (this.#denied.searching) await connection.hold(() => this.#denied.run(connection, subscribe));
    const live = connection.open ? [...this.#due].filter((subscriber) => !this.#wasRefused(subscriber)) : [];
    await Promise.all(live.map(subscribe));
  }

  /** Call when the connection can take frames. */
  subscribeDue(): void {
    const connection = this.#connection;
    for (const subscriber of this.#due) {
      if (!connection?.usable) return;
      if (this.#wasRefused(subscriber)) this.#tryAgain(subscriber, connection);
      else this.#subscribe(subscriber, connection);
    }
  }

  /** Returns whether a refused SUBSCRIBE is the reason that the connection ended. */
  connectionEnded(ending: Ending): boolean {
    this.#connection = undefined;
    const refused = refusedCommand(ending.blame) === 'SUBSCRIBE';
    if (refused) this.#connectionsLost++;
    return this.#denied.connectionEnded(ending) || refused;
  }

  cancelled(subscriber: Subscriber, error: StompError): void {
    const { attachment } = subscriber;
    if (!attachment) return;
    const { existing } = attachment.dialect.subscriptions;
    const destination = existing ? existing(attachment.headers) : subscriber.spec.destination;
    subscriber.detach();
    if (subscriber.ended) return;
    if (destination && nextState(subscriber.state, 'cancelled'))
      this.#backOff(subscriber, 'cancelled', error, destination);
    else subscriber.end(error);
  }

  #wasRefused(subscriber: Subscriber): boolean {
    const retry = this.#retries.get(subscriber);
    return !!retry && retry.acceptedAt === undefined;
  }

  async #subscribe(subscriber: Subscriber, connection: Connection): Promise<void> {
    const unanswered = this.#unanswered.add(subscriber);
    this.#due.delete(subscriber);
    if (connection.dialect.errors.deniesBlindly) this.#denied.noteSubscribe(subscriber);
    const answered = subscriber.attach(connection, this.#retries.get(subscriber)?.destination);
    const { attachment } = subscriber;
    try {
      await answered;
      this.#accepted(subscriber);
    } catch (thrown) {
      const error = thrown as StompError;
      if (error.code === 'CONNECTION_LOST' || error.code === 'CLOSED') {
        const [oldest] = unanswered;
        return this.#lost(subscriber, connection, error, subscriber === oldest);
      }
      if (error.code === 'BROKER_ERROR' && this.#learntQueueArgument(attachment))
        this.#retryWithQueueArgument(subscriber);
      else if (error.code === 'BROKER_ERROR')
        this.#refused(subscriber, error, this.#worthRetrying(subscriber, connection, error));
      else if (error.code === 'TIMEOUT' || error.code === 'OUTCOME_UNKNOWN')
        this.#notAnswered(subscriber, connection, error);
      else subscriber.end(error);
    }
    unanswered.delete(subscriber);
  }

  #accepted(subscriber: Subscriber): void {
    const retry = this.#retries.get(subscriber);
    if (!subscriber.move('accepted')) return;
    // The connection may have ended right after the receipt, in which case the subscriber is already
    // detached.
    if (subscriber.attachment) subscriber.spec.onSubscribed?.();
    else subscriber.move('lost');
    if (!retry) return;
    retry.acceptedAt ??= this.#context.clock.now();
    retry.destination = undefined;
    if (![...this.#retries.keys()].some((other) => this.#wasRefused(other))) this.#connectionsLost = 0;
  }

  /**
   * Whether RabbitMQ's ERROR named a queue argument that this SUBSCRIBE lacked or had wrong, so that it is
   * worth writing again on the next connection.
   */
  #learntQueueArgument(attachment: Attachment | undefined): boolean {
    return (
      !!this.#context.reconnect &&
      !!attachment &&
      this.#context.queueArguments.wouldChange(attachment.headers, attachment.learnt)
    );
  }

  #retryWithQueueArgument(subscriber: Subscriber): void {
    subscriber.detach();
    this.update(subscriber);
  }

  /** Detaches the subscriber, and returns whether the refused SUBSCRIBE is worth another attempt. */
  #worthRetrying(subscriber: Subscriber, { dialect }: Connection, { frame }: StompError): boolean {
    const text = frame ? brokerText(frame) : '';
    subscriber.detach();
    // If the broker rejects our stream offset, the queue is not a stream: we took the offset from a header
    // that a publisher had set on a message. Try again without the offset.
    return subscriber.forgetPositionIn(text) || refusalPasses(dialect, text, subscriber.spec.destination);
  }

  #refused(subscriber: Subscriber, error: StompError, worthRetrying: boolean): void {
    if (subscriber.ended) return;
    if (worthRetrying && subscriber.state === 'resubscribing') this.#backOff(subscriber, 'refused', error);
    else subscriber.end(error);
  }

  /** A missing receipt is not a refusal, so this closes the connection to subscribe again on a new one. */
  #notAnswered(subscriber: Subscriber, connection: Connection, error: StompError): void {
    const { state } = subscriber;
    // `OUTCOME_UNKNOWN` means that an ERROR which names no frame arrived during the wait. It may have been a
    // refusal, and a subscription that was never accepted is not retried after a refusal.
    if (state === 'opening' && error.code === 'OUTCOME_UNKNOWN') subscriber.end(error);
    else if (state === 'opening' || state === 'resubscribing') connection.close({ error });
  }

  /**
   * Handles a connection that ended before the SUBSCRIBE was answered. The subscriber subscribes again on the
   * next connection, unless this method ends it or makes it back off.
   */
  async #lost(
    subscriber: Subscriber,
    connection: Connection,
    loss: StompError,
    wasOldest: boolean,
  ): Promise<void> {
    const { blame } = await connection.ended;
    // The broker handles frames in order, so an ERROR that names no frame is probably about the oldest
    // unanswered SUBSCRIBE.
    if (blame.kind === 'unnamed' && wasOldest && !connection.dialect.errors.deniesBlindly) {
      // The ERROR may instead be about a SEND. On the next connection this SUBSCRIBE is written before any
      // SEND, which shows whether it was the cause.
      if (blame.afterSend && subscriber.state === 'opening' && this.#context.reconnect) return;
      const refusal = causedBy(
        'BROKER_ERROR',
        `The broker refused SUBSCRIBE to ${quote(subscriber.spec.destination)}`,
        loss,
      );
      const attempts = this.#wasRefused(subscriber) ? (this.#retries.get(subscriber) as Retry).attempts : 0;
      this.#refused(
        subscriber,
        refusal,
        this.#worthRetrying(subscriber, connection, refusal) || attempts + 1 < MAX_UNEXPLAINED,
      );
    } else if (refusedCommand(blame) === 'SUBSCRIBE' && this.#connectionsLost >= MAX_CONNECTIONS_LOST) {
      // Another SUBSCRIBE was refused, and refusals have already ended five connections. This one might be
      // refused next, so it backs off too, and is first tried on a temporary connection.
      this.#backOff(subscriber, 'refused', loss);
    }
  }

  #backOff(
    subscriber: Subscriber,
    why: 'refused' | 'cancelled',
    cause: StompError,
    destination?: string,
  ): void {
    if (!subscriber.move(why)) return;
    const { clock, reconnect } = this.#context;
    const earlier = this.#retries.get(subscriber);
    const fresh = !earlier || clock.now() - (earlier.acceptedAt ?? Infinity) >= STABLE_AFTER;
    const attempts = fresh ? 1 : earlier.attempts + 1;
    const timer = clock.setTimeout(() => subscriber.move('retry'), backoffDelay(attempts, reconnect));
    const cancel = (): void => clock.clearTimeout(timer);
    this.#retries.set(subscriber, { attempts, destination: destination ?? earlier?.destination, cancel });
    const news = `The subscription to ${quote(subscriber.spec.destination)} was interrupted, and will be tried again`;
    if (fresh) subscriber.report(causedBy('BROKER_ERROR', news, cause));
  }

  #tryAgain(subscriber: Subscriber, connection: Connection): void {
    const { clock, reconnect } = this.#context;
    const costly = !reconnect || this.#connectionsLost >= MAX_CONNECTIONS_LOST;
    this.#due.delete(subscriber);
    // A temporary connection has no client id, which a durable subscription on this broker would need.
    const needsId = connection.hasClientId && connection.dialect.subscriptions.durable?.needsClientId;
    if (costly && !needsId) {
      this.#tryOnTemporaryConnection(subscriber, connection);
      return;
    }
    connection.hold(async () => {
      await within(clock, { timeout: RECEIPTS_WITHIN }, connection.receipts.settled()).catch(ignore);
      if (connection.open && subscriber.due) await this.#subscribe(subscriber, connection);
      else this.update(subscriber);
    });
  }

  async #tryOnTemporaryConnection(subscriber: Subscriber, connection: Connection): Promise<void> {
    const { spec } = subscriber;
    const retry = this.#retries.get(subscriber) as Retry;
    const over = new AbortController();
    retry.cancel = () => over.abort();
    try {
      await probe(this.#context, connection, spec, retry.destination ?? spec.destination, over.signal);
      retry.acceptedAt = this.#context.clock.now();
      this.update(subscriber);
    } catch (thrown) {
      const error = thrown as StompError;
      this.#refused(
        subscriber,
        error,
        error.code !== 'BROKER_ERROR' || this.#worthRetrying(subscriber, connection, error),
      );
    }
  }
}
