// Writes each subscriber's SUBSCRIBE when that is due, and decides what follows from the answer.
//
// A subscriber subscribes again for five reasons:
// - Its connection was lost. It subscribes on the next one, ahead of every send.
// - It was resumed after it had unsubscribed. It subscribes at once.
// - The broker cancelled it. It backs off, and then subscribes in a way that does not create its queue again.
// - The broker refused it for a reason that is likely to pass. It backs off, with one `error` event, and tries again.
// - RabbitMQ refused it for lack of a queue argument. It subscribes on the next connection, with that header.
//
// Any other refusal ends it, and so does any refusal of its first SUBSCRIBE. Most brokers close the connection with
// each refusal. So sends wait during a try, and once refusals have cost five connections, each further try is first
// made on a connection of its own.
//
// An ERROR that names no frame counts against the oldest unanswered SUBSCRIBE, which gets three tries. Spring never
// names one, so there `DeniedSearch` finds it. `refusalPasses` tells from a broker's words whether a refusal will pass.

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

/** A subscription that was live ends once this many connections in a row ended over it, for no known reason. */
const MAX_UNEXPLAINED = 3;
const MAX_CONNECTIONS_LOST = 5;
/** A subscription that lasts this long starts its delays anew. */
const STABLE_AFTER = 5000;
/** How long a try waits for the receipts of earlier frames, which a refusal would leave unanswered. */
const RECEIPTS_WITHIN = 1000;

/** A subscriber's run of refusals and cancellations. */
interface Retry {
  attempts: number;
  /** Absent while the broker's last word was a refusal. */
  acceptedAt?: number;
  /** After a cancellation: the destination that would not create the queue again. */
  destination?: string;
  /** Ends the delay, or the try on a connection of its own. */
  cancel?(): void;
}

export class Resubscriber {
  readonly #context: SubscribingContext;
  readonly #due = new Set<Subscriber>();
  readonly #retries = new Map<Subscriber, Retry>();
  readonly #denied: DeniedSearch;
  #connection: Connection | undefined;
  /** Those whose SUBSCRIBE on this connection has no answer yet, oldest first. */
  #unanswered = new Set<Subscriber>();
  /** Connections that ended over a refused SUBSCRIBE, since all subscribers were last accepted. */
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

  /** Subscribes all that were live, and resolves when all are answered. */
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

  /** Returns whether a SUBSCRIBE explains the end. */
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
      if (error.code === 'BROKER_ERROR' && this.#canMend(attachment)) this.#mend(subscriber);
      else if (error.code === 'BROKER_ERROR')
        this.#refused(subscriber, error, this.#passes(subscriber, connection, error));
      else if (error.code === 'TIMEOUT' || error.code === 'OUTCOME_UNKNOWN')
        this.#notAnswered(subscriber, connection, error);
      else subscriber.end(error);
    }
    unanswered.delete(subscriber);
  }

  #accepted(subscriber: Subscriber): void {
    const retry = this.#retries.get(subscriber);
    if (!subscriber.move('accepted')) return;
    // The end of the connection may have come with the receipt.
    if (subscriber.attachment) subscriber.spec.onSubscribed?.();
    else subscriber.move('lost');
    if (!retry) return;
    retry.acceptedAt ??= this.#context.clock.now();
    retry.destination = undefined;
    if (![...this.#retries.keys()].some((other) => this.#wasRefused(other))) this.#connectionsLost = 0;
  }

  /** Whether the refusal has taught the client an argument of the queue that this SUBSCRIBE lacked. */
  #canMend(attachment: Attachment | undefined): boolean {
    return (
      !!this.#context.reconnect &&
      !!attachment &&
      this.#context.queueArguments.wouldChange(attachment.headers, attachment.learnt)
    );
  }

  #mend(subscriber: Subscriber): void {
    subscriber.detach();
    this.update(subscriber);
  }

  /** Whether a refusal is worth another try. */
  #passes(subscriber: Subscriber, { dialect }: Connection, { frame }: StompError): boolean {
    const text = frame ? brokerText(frame) : '';
    subscriber.detach();
    // If the broker rejects our stream offset, that was a publisher's own header. Try again without it.
    return subscriber.forgetPositionIn(text) || refusalPasses(dialect, text, subscriber.spec.destination);
  }

  #refused(subscriber: Subscriber, error: StompError, passes: boolean): void {
    if (subscriber.ended) return;
    if (passes && subscriber.state === 'resubscribing') this.#backOff(subscriber, 'refused', error);
    else subscriber.end(error);
  }

  /** No answer is not a refusal, so it gets another chance on a new connection. */
  #notAnswered(subscriber: Subscriber, connection: Connection, error: StompError): void {
    const { state } = subscriber;
    // An ERROR that names no frame came meanwhile, and a first SUBSCRIBE gets no second try.
    if (state === 'opening' && error.code === 'OUTCOME_UNKNOWN') subscriber.end(error);
    else if (state === 'opening' || state === 'resubscribing') connection.close({ error });
  }

  /** The connection has ended before the answer. The subscriber is due again, unless this decides otherwise. */
  async #lost(
    subscriber: Subscriber,
    connection: Connection,
    loss: StompError,
    wasOldest: boolean,
  ): Promise<void> {
    const { blame } = await connection.ended;
    // The broker deals with frames in order, so an ERROR that names none is likely to be about the oldest.
    if (blame.kind === 'unnamed' && wasOldest && !connection.dialect.errors.deniesBlindly) {
      // Or it is about a SEND. On the next connection this SUBSCRIBE goes ahead of all sends, which settles that.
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
        this.#passes(subscriber, connection, refusal) || attempts + 1 < MAX_UNEXPLAINED,
      );
    } else if (refusedCommand(blame) === 'SUBSCRIBE' && this.#connectionsLost >= MAX_CONNECTIONS_LOST) {
      // Refusals have cost five connections, so this one backs off too, and is first tried on a connection of its own.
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
    // A second connection has no client id, which a durable subscription on this broker would need.
    const needsId = connection.hasClientId && connection.dialect.subscriptions.durable?.needsClientId;
    if (costly && !needsId) {
      this.#tryElsewhere(subscriber, connection);
      return;
    }
    connection.hold(async () => {
      await within(clock, { timeout: RECEIPTS_WITHIN }, connection.receipts.settled()).catch(ignore);
      if (connection.open && subscriber.due) await this.#subscribe(subscriber, connection);
      else this.update(subscriber);
    });
  }

  async #tryElsewhere(subscriber: Subscriber, connection: Connection): Promise<void> {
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
        error.code !== 'BROKER_ERROR' || this.#passes(subscriber, connection, error),
      );
    }
  }
}
