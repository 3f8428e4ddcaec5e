import { createActor } from 'xstate';
import type { Outcome } from '../actors/messages.js';
import { DEFAULT_BUFFERS } from '../actors/settings.js';
import type { NetworkStats } from '../actors/stats.js';
import { UnheardErrors } from '../actors/unheard-errors.js';
import { causedBy, StompError } from '../protocol/errors.js';
import { fullClock } from '../support/clock.js';
import { guarded } from '../support/guarded.js';
import { createLog } from '../support/log.js';
import { withDefaults } from '../support/option-rules.js';
import { PendingWork } from '../support/pending-work.js';
import { onAbort, Wait, type WaitOptions } from '../support/wait.js';
import type { Connection, ConnectionInfo } from './connecting/connection.js';
import { Dialer } from './connecting/dialer.js';
import type { ClientOptions } from './connecting/options.js';
import { supervisor } from './connecting/supervisor.js';
import { Backlog } from './consuming/backlog.js';
import { CLOSE_TIMEOUT, type ClientContext } from './consuming/context.js';
import { SubscriptionRegistry } from './consuming/subscription-registry.js';
import { Events } from './events.js';
import { Outbox } from './publishing/outbox.js';
import { publisher } from './publishing/publish.js';
import { Requests } from './requests.js';

/** Where a client is in its life. */
export type ClientState = 'connected' | 'reconnecting' | 'closing' | 'closed';

/** What has passed over all of a client's connections, and what it holds now. */
export interface ClientStats extends NetworkStats {
  /** Received messages that wait for a handler, in bytes. */
  inboundBytes: number;
  /** Sends that wait for a connection or for a receipt, in bytes. */
  outboxBytes: number;
  pendingReceipts: number;
  reconnects: number;
}

/** Wires the parts of a client to its supervisor, and to each connection in turn. */
export class Runtime {
  readonly context: ClientContext;
  readonly events: Events;
  readonly outbox: Outbox;
  readonly subscriptions: SubscriptionRegistry;
  readonly requests: Requests;
  /** Scoped transactions in progress. */
  readonly work = new PendingWork();
  /** Resolves at the end, with the error if the client did not end by `close()`. */
  readonly closed: Promise<Error | undefined>;
  info!: ConnectionInfo;
  readonly #actor;
  readonly #awaitingConnection = new Set<Wait<Connection>>();
  #connection: Connection | undefined;
  /** Whether the connection has its subscriptions back. */
  #restored = false;
  /** Set once no other connection will come. */
  #final: StompError | undefined;
  #pastTraffic: Partial<NetworkStats> = {};
  #reconnects = -1;

  constructor(options: ClientOptions) {
    const { receiptTimeout = 30_000, connectAttempts = 3, reconnect = true, inspect } = options;
    const backoff = reconnect === true ? {} : reconnect || undefined;
    const dialer = new Dialer(options);
    const clock = fullClock(options.clock);
    const log = createLog(options);
    const buffers = withDefaults(DEFAULT_BUFFERS, options.buffers);
    this.events = new Events(new UnheardErrors(log, !!options.logger, clock));
    this.outbox = new Outbox(clock, buffers.outbound, receiptTimeout);
    this.context = {
      clock,
      log,
      receiptTimeout,
      clientId: options.clientId ?? options.connectHeaders?.['client-id']?.toString(),
      backlog: new Backlog(buffers.inbound, () => this.requests.size > 0),
      publish: publisher(this.outbox, log),
      report: this.events.report,
      reportOnce: this.events.reportOnce,
      reconnect: backoff,
      dial: (signal) => dialer.round(signal),
      shutDown: (error) => void this.close({}, error),
    };
    this.subscriptions = new SubscriptionRegistry(this.context);
    this.requests = new Requests(this.context);

    const actor = createActor(supervisor, {
      clock,
      inspect: inspect && guarded(inspect, this.events.report),
      input: {
        connectAttempts,
        reconnect: backoff,
        dial: (signal) => dialer.round(signal),
        credentialsRefused: () => dialer.exhausted,
        attach: (connection) => this.#attach(connection),
        drain: (error) => this.#drain(error),
        disconnect: (timeout) => this.#disconnect(timeout),
      },
    });
    this.#actor = actor;
    actor.on('*', (event) => {
      if (event.type === 'reconnecting')
        log.connection?.({ attempt: event.attempt, delay: event.delay }, 'retrying');
      this.events.emit(event);
    });
    this.closed = new Promise((resolve) => {
      const end = (error: Error | undefined): void => {
        this.#finish(error);
        resolve(error);
      };
      actor.subscribe({
        complete: () => end(actor.getSnapshot().context.error),
        error: (bug) => end(bug as Error),
      });
    });
    actor.start();
  }

  get state(): ClientState {
    const snapshot = this.#actor.getSnapshot();
    if (snapshot.status !== 'active') return 'closed';
    return snapshot.matches('closing')
      ? 'closing'
      : snapshot.matches('connected')
        ? 'connected'
        : 'reconnecting';
  }

  stats(): ClientStats {
    return {
      ...this.#traffic(),
      inboundBytes: this.context.backlog.bytes,
      outboxBytes: this.outbox.bytes,
      pendingReceipts: this.#connection?.receipts.size ?? 0,
      reconnects: this.#reconnects,
    };
  }

  refuseIfClosing(): void {
    if (this.#final) throw this.#final;
  }

  /** The current connection, or the next. */
  async connection(limits: WaitOptions): Promise<Connection> {
    if (limits.signal?.aborted) throw limits.signal.reason;
    if (this.#restored && this.#connection?.usable) return this.#connection;
    if (!this.#connection) this.refuseIfClosing();
    const wait = new Wait<Connection>(this.context.clock, limits, (aborted) => {
      this.#awaitingConnection.delete(wait);
      return aborted
        ? aborted.reason
        : new StompError('TIMEOUT', `No connection within ${limits.timeout} ms`);
    });
    this.#awaitingConnection.add(wait);
    return wait.promise;
  }

  async close({ timeout = CLOSE_TIMEOUT, signal }: WaitOptions, error?: Error): Promise<void> {
    const hurry = (): void => void (this.state === 'closed' || this.#actor.send({ type: 'hurry' }));
    if (this.state !== 'closed') this.#actor.send({ type: 'close', timeout, error });
    if (signal?.aborted) hurry();
    await this.closed.finally(onAbort(signal, hurry));
  }

  #attach(connection: Connection): void {
    const { subscriptions, requests, events, context } = this;
    this.#connection = connection;
    this.info = connection.info;
    events.redact = connection.redact;
    this.#reconnects++;
    connection.adopt({
      message: (frame, weight) => subscriptions.route(frame, weight) || requests.accept(frame, connection),
      batchDone: () => {
        subscriptions.dispatch();
        return context.backlog.gate(connection);
      },
      mustRead: () => context.backlog.reconsider(),
      usableAgain: () => this.#restored && this.#offer(connection),
      cancelled: (id, error) => subscriptions.cancel(id, error),
      heartbeat: (event) => events.emit(event),
      report: events.report,
      ended: (outcome) => this.#detach(outcome, connection),
    });
    // Sends wait for the answers, because a refused SUBSCRIBE may take the connection with it.
    subscriptions.restore(connection).then(() => {
      if (!connection.open) return;
      this.#restored = true;
      if (connection.usable) this.#offer(connection);
    });
  }

  /** Lets all that waits for a connection go on. */
  #offer(connection: Connection): void {
    this.outbox.attach(connection);
    for (const wait of this.#awaitingConnection) wait.resolve(connection);
    this.#awaitingConnection.clear();
    this.subscriptions.subscribeDue();
  }

  #detach(outcome: Outcome, connection: Connection): void {
    this.#pastTraffic = this.#traffic();
    this.#connection = undefined;
    this.#restored = false;
    this.subscriptions.detach(outcome.error);
    this.outbox.detach();
    this.requests.detach(outcome.error);
    if (this.#final) this.#expectNoReconnect(this.#final);
    // What could not be read or held will come again, so a reconnect alone may not help.
    if (outcome.reason === 'parse_error' || outcome.error?.code === 'BUFFER_FULL')
      this.events.report(outcome.error);
    if (this.state !== 'closed') this.#actor.send({ type: 'lost', outcome, endedByUs: connection.endedByUs });
  }

  #traffic(): NetworkStats {
    const total: Record<string, number> = { ...this.#pastTraffic };
    for (const [name, count] of Object.entries(this.#connection?.stats() ?? {}))
      total[name] = (total[name] ?? 0) + count;
    return total as unknown as NetworkStats;
  }

  #expectNoReconnect(cause: StompError): void {
    this.#final = cause;
    this.outbox.expectNoReconnect(cause, !!this.#connection);
    if (this.#connection) return;
    for (const wait of this.#awaitingConnection) wait.reject(cause);
    this.#awaitingConnection.clear();
  }

  async #drain(error: Error | undefined): Promise<void> {
    const closed = new StompError('CLOSED', 'The client is closed');
    this.context.log.api?.({}, 'close');
    this.#expectNoReconnect(closed);
    // Handlers that are running may still publish, request and commit.
    await this.subscriptions.stop(error);
    await this.work.idle();
    this.outbox.seal(closed);
    await this.outbox.busy.idle();
    await this.subscriptions.close({ timeout: Number.POSITIVE_INFINITY });
    await this.#connection?.receipts.settled();
    await this.#connection?.drained();
  }

  async #disconnect(timeout: number): Promise<void> {
    const closed = this.#final as StompError;
    this.outbox.seal(closed);
    this.requests.fail(closed);
    await this.subscriptions.close({ signal: AbortSignal.abort() });
    await this.#connection?.close({ timeout: timeout });
  }

  #finish(error: Error | undefined): void {
    const closed = causedBy('CLOSED', 'The client is closed', error);
    this.#expectNoReconnect(closed);
    this.requests.fail(closed);
    this.subscriptions.finish(error);
    this.events.emit(error ? { type: 'close', error } : { type: 'close' });
  }
}
