import { refusalPasses } from '../../brokers/dialects.js';
import { causedBy, quote, type StompError } from '../../protocol/errors.js';
import { brokerText } from '../../protocol/redaction.js';
import { backoffDelay } from '../../support/backoff.js';
import { ignore } from '../../support/guarded.js';
import { within } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import { type ClientContext, mayConnectTwice } from './context.js';
import { DeniedSearch } from './denied.js';
import { probe } from './probe.js';
import type { Subscriber } from './subscriber.js';

/** A subscription that was live ends once this many connections in a row ended over it, for no known reason. */
const MAX_UNEXPLAINED = 3;
/** Once refusals have cost this many connections, further tries are first made on a second connection. */
const MAX_CONNECTIONS_LOST = 5;
/** A subscription that lasts this long starts its delays anew. */
const STABLE_AFTER = 5000;
/** How long a try waits for the receipts of earlier frames, which a refusal would leave unanswered. */
const RECEIPTS_WITHIN = 1000;

/** A subscriber's run of refusals and cancellations. */
interface Retry {
  attempts: number;
  acceptedAt?: number;
  /** After a cancellation: the destination that would not create the queue again. */
  destination?: string;
  /** Ends the delay, or the try on a second connection. */
  cancel?(): void;
}

/** Writes each subscriber's SUBSCRIBE when that is due, and decides what follows from the answer. */
export class Resubscriber {
  readonly #context: ClientContext;
  readonly #due = new Set<Subscriber>();
  readonly #retries = new Map<Subscriber, Retry>();
  readonly #denied: DeniedSearch;
  #connection: Connection | undefined;
  /** The latest connection whose end a SUBSCRIBE was held responsible for. */
  #blamed: Connection | undefined;
  #connectionsLost = 0;

  constructor(context: ClientContext) {
    this.#context = context;
    this.#denied = new DeniedSearch(context.clock);
  }

  /** Call whenever a subscriber is new or has changed its state. */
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
    if (this.#denied.searching)
      await connection.hold(() =>
        this.#denied.run(connection, (subscriber) => this.#subscribe(subscriber, connection)),
      );
    const live = connection.open ? [...this.#due].filter((subscriber) => !this.#wasRefused(subscriber)) : [];
    await Promise.all(live.map((subscriber) => this.#subscribe(subscriber, connection)));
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

  connectionEnded(error: StompError | undefined): void {
    const connection = this.#connection;
    this.#connection = undefined;
    if (connection?.receipts.lastRefused === 'SUBSCRIBE') this.#connectionsLost++;
    if (connection && deniesBlindly(connection) && !connection.receipts.lastRefused)
      this.#denied.connectionEnded(connection, error);
  }

  cancelled(subscriber: Subscriber, error: StompError): void {
    const { origin } = subscriber;
    if (!origin) return;
    const { existing } = origin.ledger.connection.dialect.subscriptions;
    const destination = existing ? existing(origin.subscription) : subscriber.spec.destination;
    subscriber.detach();
    if (destination && subscriber.move('cancelled'))
      this.#backOff(subscriber, error).destination = destination;
    else if (!subscriber.ended) subscriber.finish(error);
  }

  #wasRefused(subscriber: Subscriber): boolean {
    const retry = this.#retries.get(subscriber);
    return !!retry && retry.acceptedAt === undefined;
  }

  #tryAgain(subscriber: Subscriber, connection: Connection): void {
    const { clock, reconnect } = this.#context;
    const costly = !reconnect || this.#connectionsLost >= MAX_CONNECTIONS_LOST;
    this.#due.delete(subscriber);
    if (costly && mayConnectTwice(this.#context, connection)) {
      this.#probe(subscriber, connection);
      return;
    }
    connection.hold(async () => {
      await within(clock, { timeout: RECEIPTS_WITHIN }, connection.receipts.settled()).catch(ignore);
      if (connection.open && subscriber.due) await this.#subscribe(subscriber, connection);
      else this.update(subscriber);
    });
  }

  async #probe(subscriber: Subscriber, connection: Connection): Promise<void> {
    const retry = this.#retries.get(subscriber) as Retry;
    const over = new AbortController();
    retry.cancel = () => over.abort();
    try {
      await probe(
        this.#context,
        connection,
        subscriber.spec,
        retry.destination ?? subscriber.spec.destination,
        over.signal,
      );
      retry.acceptedAt = this.#context.clock.now();
      this.update(subscriber);
    } catch (thrown) {
      const error = thrown as StompError;
      if (error.code === 'BROKER_ERROR') this.#refused(subscriber, connection, error);
      else if (subscriber.move('refused')) this.#backOff(subscriber, error);
    }
  }

  async #subscribe(subscriber: Subscriber, connection: Connection): Promise<void> {
    const retry = this.#retries.get(subscriber);
    this.#due.delete(subscriber);
    if (deniesBlindly(connection)) this.#denied.noteSubscribe(subscriber);
    try {
      await subscriber.attach(connection, retry?.destination);
      if (!subscriber.move('accepted')) return;
      // The end of the connection may have come with the receipt.
      if (!subscriber.origin) subscriber.move('lost');
      if (!retry) return;
      retry.acceptedAt ??= this.#context.clock.now();
      retry.destination = undefined;
      if ([...this.#retries.keys()].every((other) => !this.#wasRefused(other))) this.#connectionsLost = 0;
    } catch (error) {
      this.#failed(subscriber, connection, error as StompError);
    }
  }

  #failed(subscriber: Subscriber, connection: Connection, error: StompError): void {
    switch (error.code) {
      case 'BROKER_ERROR':
        this.#refused(subscriber, connection, error);
        break;
      case 'CONNECTION_LOST':
      case 'CLOSED':
        this.#lost(subscriber, connection, error);
        break;
      case 'TIMEOUT':
      case 'OUTCOME_UNKNOWN':
        // No answer is not a refusal. It gets another chance on a new connection.
        if (subscriber.state === 'opening' && error.code !== 'TIMEOUT') subscriber.abandon(error);
        else if (subscriber.state === 'opening' || subscriber.state === 'resubscribing')
          connection.close({ error });
        break;
      default:
        subscriber.finish(error);
    }
  }

  #refused(subscriber: Subscriber, connection: Connection, error: StompError, explained = true): void {
    const text = error.frame ? brokerText(error.frame) : '';
    const attempts = this.#wasRefused(subscriber) ? (this.#retries.get(subscriber)?.attempts as number) : 0;
    // A position that the broker does not take came from a header that was merely passed on.
    const misplaced = Object.keys(subscriber.position ?? {}).some((name) => text.includes(name));
    const passes =
      misplaced ||
      refusalPasses(connection.dialect, text, subscriber.spec.destination) ||
      (!explained && attempts + 1 < MAX_UNEXPLAINED);
    subscriber.detach();
    if (misplaced) subscriber.position = undefined;
    if (passes && subscriber.move('refused')) this.#backOff(subscriber, error);
    else if (subscriber.state !== 'draining') subscriber.finish(error);
  }

  /** Frames are handled in order, so the first unanswered SUBSCRIBE is the likely cause of an unexplained ERROR. */
  #lost(subscriber: Subscriber, connection: Connection, loss: StompError): void {
    const { unexplained, lastRefused } = connection.receipts;
    if (unexplained && loss.frame && !deniesBlindly(connection) && this.#blamed !== connection) {
      this.#blamed = connection;
      const refusal = causedBy('BROKER_ERROR', 'The broker refused SUBSCRIBE', loss);
      // A first SUBSCRIBE gets no retries. On the next connection it goes ahead of all sends, which settles the doubt.
      if (subscriber.state === 'opening' && connection.published && this.#context.reconnect)
        this.update(subscriber);
      else this.#refused(subscriber, connection, refusal, false);
    } else if (
      lastRefused === 'SUBSCRIBE' &&
      this.#connectionsLost >= MAX_CONNECTIONS_LOST &&
      subscriber.move('refused')
    ) {
      // With so many refused before it, this one is not risked on the next connection either.
      this.#backOff(subscriber, loss);
    } else {
      this.update(subscriber);
    }
  }

  #backOff(subscriber: Subscriber, cause: StompError): Retry {
    const { clock, reconnect, report } = this.#context;
    const earlier = this.#retries.get(subscriber);
    const fresh = !earlier || clock.now() - (earlier.acceptedAt ?? Infinity) >= STABLE_AFTER;
    const attempts = fresh ? 1 : earlier.attempts + 1;
    const timer = clock.setTimeout(() => subscriber.move('retry'), backoffDelay(attempts, reconnect));
    const retry: Retry = {
      attempts,
      destination: earlier?.destination,
      cancel: () => clock.clearTimeout(timer),
    };
    this.#retries.set(subscriber, retry);
    if (fresh)
      report(
        causedBy(
          'BROKER_ERROR',
          `The subscription to ${quote(subscriber.spec.destination)} was interrupted, and will be tried again`,
          cause,
        ),
      );
    return retry;
  }
}

/** Spring denies a SUBSCRIBE without naming it, and ahead of the receipts of earlier ones. */
function deniesBlindly({ dialect }: Connection): boolean {
  return !dialect.reliable || !!dialect.relay;
}
