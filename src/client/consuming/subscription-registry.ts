import { causedBy, quote, StompError } from '../../protocol/errors.js';
import type { Frame } from '../../protocol/frame.js';
import { checkValue, invalidOption } from '../../protocol/invalid-option.js';
import { ignore } from '../../support/guarded.js';
import { word } from '../../support/option-rules.js';
import { Wait, type WaitOptions } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import type { ClientContext } from './context.js';
import { Inbox } from './inbox.js';
import { durableHeaders, type SubscriptionSpec } from './subscribe-frame.js';

/** A subscription that was live fails once this many connections in a row ended over it. */
const MAX_FAILED_CONNECTIONS = 3;

interface Registration {
  readonly inbox: Inbox;
  /** The caller of `subscribe` or `consume`, until the broker has first accepted it. */
  opening: Wait<Inbox> | undefined;
  failedConnections: number;
}

/** The client's subscriptions: routes messages to them, and restores them on each connection. */
export class SubscriptionRegistry {
  readonly #context: ClientContext;
  readonly #registered = new Map<string, Registration>();
  /** Inboxes that the current batch added to. */
  readonly #woken = new Set<Inbox>();
  #latest: Inbox | undefined;
  #connection: Connection | undefined;
  /** Whether a SUBSCRIBE has already been held responsible for the end of this connection. */
  #suspected = false;
  #lastId = 0;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  /** Resolves when the broker has accepted the subscription. */
  open(given: Omit<SubscriptionSpec, 'id' | 'clientId'>): Promise<Inbox> {
    const { clock, clientId, receiptTimeout, log } = this.#context;
    const { destination, timeout = receiptTimeout, signal } = given;
    checkValue(destination, word, 'destination');
    if (given.ack === 'auto' && given.prefetch)
      throw invalidOption('prefetch', 'has no effect with ack "auto"');
    log.api?.({ destination }, 'subscribe');

    const id = `${++this.#lastId}`;
    const inbox = new Inbox(this.#context, { ...given, headers: { ...given.headers }, id, clientId });
    const opening = new Wait<Inbox>(clock, { timeout, signal }, (aborted) => {
      inbox.close({ timeout: 0 });
      if (aborted) return aborted.reason;
      return new StompError('TIMEOUT', `Not subscribed to ${quote(destination)} within ${timeout} ms`);
    });
    const registration: Registration = { inbox, opening, failedConnections: 0 };
    this.#registered.set(id, registration);
    inbox.closed.then((error) => {
      this.#registered.delete(id);
      opening.reject(error ?? new StompError('CLOSED', 'The client is closed'));
    });
    if (this.#connection?.open) this.#subscribe(registration, this.#connection);
    return opening.promise;
  }

  /** Writes SUBSCRIBE for each live subscription at once, and resolves when all are answered. */
  async restore(connection: Connection): Promise<void> {
    this.#connection = connection;
    this.#suspected = false;
    const live = [...this.#registered.values()].filter(({ inbox }) => !inbox.ended);
    await Promise.all(live.map((registration) => this.#subscribe(registration, connection)));
  }

  detach(): void {
    this.#connection = undefined;
    for (const { inbox } of this.#registered.values()) inbox.detach();
  }

  /** Returns whether the message was for one of the subscriptions. */
  route(frame: Frame, weight: number): boolean {
    const id = frame.headers.subscription;
    // Messages come in runs for one subscription, and a comparison is cheaper than a look-up.
    if (!this.#latest || this.#latest.spec.id !== id) {
      this.#latest = id === undefined ? this.#byDestination(frame) : this.#registered.get(id)?.inbox;
      if (!this.#latest) return false;
      this.#woken.add(this.#latest);
    }
    this.#latest.add(frame, weight);
    return true;
  }

  dispatch(): void {
    this.#latest = undefined;
    if (this.#woken.size === 0) return;
    for (const inbox of this.#woken) inbox.reader.wake();
    this.#woken.clear();
  }

  cancel(id: string, error: StompError): void {
    this.#registered.get(id)?.inbox.finish(error);
  }

  /** Stops dispatch everywhere, and resolves when the work in hand is done. */
  async stop(): Promise<void> {
    const inboxes = [...this.#registered.values()].map(({ inbox }) => inbox);
    for (const inbox of inboxes) inbox.stop();
    await Promise.all(inboxes.map((inbox) => inbox.work.idle()));
  }

  /** Closes each subscription, as its own `close()` would, ahead of DISCONNECT. */
  async close(limits: WaitOptions): Promise<void> {
    if (this.#connection) this.#connection.disconnectFollows = true;
    await Promise.all([...this.#registered.values()].map(({ inbox }) => inbox.close(limits)));
  }

  finish(error: Error | undefined): void {
    for (const { inbox } of this.#registered.values()) inbox.finish(error);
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
    for (const { inbox } of this.#registered.values()) {
      if (inbox.spec.durable === name) await inbox.close(limits);
    }
    await Promise.all(frames.map((frame) => connection.request(frame, limits)));
  }

  async #subscribe(registration: Registration, connection: Connection): Promise<void> {
    const { inbox } = registration;
    try {
      await inbox.attach(connection);
      registration.failedConnections = 0;
      registration.opening?.resolve(inbox);
      registration.opening = undefined;
    } catch (thrown) {
      const error = thrown as StompError;
      if (error.code === 'CONNECTION_LOST' || error.code === 'CLOSED')
        this.#countFailedConnection(registration, connection, error);
      else if (error.code !== 'TIMEOUT' && error.code !== 'OUTCOME_UNKNOWN') inbox.finish(error);
      // No answer is not a refusal. A subscription that was live gets another chance on a new connection.
      else if (!registration.opening) connection.close({ error });
      else if (error.code !== 'TIMEOUT') {
        registration.opening.reject(error);
        inbox.close({ timeout: 0 }).catch(ignore);
      }
    }
  }

  /** Frames are handled in order, so the first unanswered SUBSCRIBE is the likely cause of an ERROR. */
  #countFailedConnection(registration: Registration, connection: Connection, loss: StompError): void {
    if (this.#suspected || !connection.receipts.unexplained || !loss.frame) return;
    this.#suspected = true;
    if (++registration.failedConnections < (registration.opening ? 1 : MAX_FAILED_CONNECTIONS)) return;
    registration.inbox.finish(causedBy('BROKER_ERROR', 'The broker refused SUBSCRIBE', loss));
  }

  /** A 1.0 server need not say which subscription a message is for. */
  #byDestination({ headers }: Frame): Inbox | undefined {
    return [...this.#registered.values()].find(({ inbox }) => inbox.spec.destination === headers.destination)
      ?.inbox;
  }
}
