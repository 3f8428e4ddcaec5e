import { createActor } from 'xstate';
import type { Outcome } from '../actors/messages.js';
import { DEFAULT_BUFFERS } from '../actors/settings.js';
import type { NetworkStats } from '../actors/stats.js';
import { UnheardErrors } from '../actors/unheard-errors.js';
import { causedBy, StompError } from '../protocol/errors.js';
import { fullClock } from '../support/clock.js';
import { abortReason, throwIfAborted } from '../support/globals.js';
import { guarded } from '../support/guarded.js';
import { createLog } from '../support/log.js';
import { withDefaults } from '../support/option-rules.js';
import { PendingWork } from '../support/pending-work.js';
import { platform } from '../support/platform.js';
import { deferred, onAbort, remaining, Wait, type WaitOptions } from '../support/wait.js';
import type { ConnectionInfo } from './common/connection-info.js';
import { Hooks } from './common/instrumentation.js';
import { Users, userLeft } from './common/users.js';
import type { Connection } from './connecting/connection.js';
import { Dialer } from './connecting/dialer.js';
import { type Ending, lostInFlight } from './connecting/ending.js';
import type { ClientOptions, ReconnectOptions } from './connecting/options.js';
import { QueueArguments } from './connecting/queue-arguments.js';
import { supervisor } from './connecting/supervisor.js';
import { TrafficTotals } from './connecting/traffic.js';
import { Events } from './events.js';
import type { ClientContext } from './handling/context.js';
import { Requests } from './handling/requests/requests.js';
import { Outbox } from './publishing/outbox.js';
import { publisher } from './publishing/publish.js';
import { Backlog } from './subscribing/backlog.js';
import { CLOSE_TIMEOUT } from './subscribing/context.js';
import { Subscriptions } from './subscribing/subscriptions.js';

/** The state of a client. */
export type ClientState = 'connected' | 'reconnecting' | 'closing' | 'closed';

/** What differs between `connect()` and `createClient()`. */
export interface ConnectDefaults {
  readonly connectAttempts: number;
  readonly maxRefusals: number;
}

/** The traffic counters of all of a client's connections, and how much the client is buffering now. */
export interface ClientStats extends NetworkStats {
  /** Received messages that wait for a handler, in bytes. */
  inboundBytes: number;
  /** Sends that wait for a connection or for a receipt, in bytes. */
  outboxBytes: number;
  /** Frames that await the broker's receipt. */
  pendingReceipts: number;
  /** How many times the client has reconnected. */
  reconnects: number;
}

/**
 * Wires the parts of a client together. The supervisor decides when to connect and when to close. On each new
 * connection, the subscriptions are restored first, and then the waiting sends are written. When a connection
 * ends, the subscriptions and the outbox get the same `Ending`, so they agree on the cause.
 */
export class Runtime {
  readonly context: ClientContext;
  readonly events: Events;
  readonly outbox: Outbox;
  readonly subscriptions: Subscriptions;
  readonly requests: Requests;
  /** The `client.transaction()` calls in progress, which closing waits for. */
  readonly work = new PendingWork();
  info: ConnectionInfo | undefined;
  readonly #actor;
  readonly #makeDialer: () => Dialer;
  #dialer!: Dialer;
  #started = false;
  #announced: ClientState | 'connecting' = 'connecting';
  /** The connection that `reconnect()` has dropped. */
  #dropped: Connection | undefined;
  /**
   * The calls that wait for a connection. A call made on behalf of a user maps to the value of
   * `Users.reconnects` when it was made, so that it can be rejected if the user changes.
   */
  readonly #awaitingConnection = new Map<Wait<Connection>, number | undefined>();
  /** Called by each `reconnect()`. */
  readonly onReconnect = new Set<() => void>();
  readonly #closed = deferred<Error | undefined>();
  #connection: Connection | undefined;
  /** Whether the subscriptions have been restored on the current connection. */
  #restored = false;
  /** Set once the client will not connect again. It is the error that new calls fail with. */
  #closedError: StompError | undefined;
  readonly #traffic = new TrafficTotals();
  #connections = 0;
  /**
   * Whether frames can overtake each other on the latest connection, as they can behind Spring's relay.
   * Assumed to be true until the first connection is made.
   */
  #reorders = true;
  /** The error behind the latest retry. It becomes the cause when a wait for a connection times out. */
  #lastFailure: unknown;
  #explainedCloses: number[] = [];

  constructor(options: ClientOptions, defaults: ConnectDefaults) {
    const {
      receiptTimeout = 30_000,
      connectAttempts = defaults.connectAttempts,
      reconnect = true,
      inspect,
    } = options;
    const backoff: ReconnectOptions | undefined = reconnect === true ? {} : reconnect || undefined;
    const queueArguments = new QueueArguments();
    this.#makeDialer = () =>
      new Dialer(options, backoff?.maxRefusals ?? defaults.maxRefusals, queueArguments);
    const clock = fullClock(options.clock);
    const log = createLog(options);
    const buffers = withDefaults(DEFAULT_BUFFERS, options.buffers);
    const inContext = platform.currentContext();
    // With tracing, `error` listeners must not inherit the span that was active when the client was made.
    const inErrorContext = options.instrumentation ? platform.inEmptyContext : inContext;
    this.events = new Events(new UnheardErrors(log, !!options.logger, clock), inContext, inErrorContext);
    const hooks = options.instrumentation && new Hooks(options.instrumentation, () => this.info);
    const publishing = {
      clock,
      log,
      receiptTimeout,
      hooks,
      queueArguments,
      users: new Users(options.userChanges),
      report: this.events.report,
      reconnect: backoff,
      dial: (first: Connection, signal: AbortSignal) => inContext(() => this.#dialSecond(first, signal)),
    };
    this.outbox = new Outbox(publishing, () => this.subscriptions, buffers.outbound);
    this.context = {
      ...publishing,
      inContext,
      clientId: options.clientId ?? options.connectHeaders?.['client-id']?.toString(),
      backlog: new Backlog(buffers.inbound, {
        awaitsReply: () => this.requests.size > 0,
        subscriptionCount: () => this.subscriptions.size,
      }),
      publish: publisher(this.outbox, log, hooks),
      refusals: this.outbox.refusals,
      reportOnce: this.events.reportOnce,
      shutDown: (error) => void this.close({}, error),
    };
    this.subscriptions = new Subscriptions(this.context);
    this.requests = new Requests(
      this.context,
      (limits) => this.connectionForUser(limits),
      () => this.#reorders,
    );

    const actor = createActor(supervisor, {
      clock,
      inspect: inspect && guarded(inspect, this.events.report),
      input: {
        connectAttempts,
        reconnect: backoff,
        dial: (signal) => inContext(() => this.#dialer.round(signal)),
        credentialsRefused: () => this.#dialer.exhausted,
        attach: (connection) => this.#attach(connection),
        drain: (error) => this.#drain(error).catch(this.events.report),
        disconnect: (timeout) => this.#disconnect(timeout).catch(this.events.report),
      },
    });
    this.#actor = actor;
    actor.on('*', (event) => {
      if (event.type === 'reconnecting') {
        log.connection?.({ attempt: event.attempt, delay: event.delay }, 'retrying');
        this.#lastFailure = event.error;
      }
      this.events.emit(event);
    });
    actor.subscribe({
      next: () => this.#announceState(),
      complete: () => this.#finish(actor.getSnapshot().context.error),
      error: (bug) => this.#finish(bug as Error),
    });
  }

  /** Resolves when the client has closed, with the error if `close()` was not the reason. */
  get closed(): Promise<Error | undefined> {
    return this.#closed.promise;
  }

  /**
   * Starts connecting. Before this call, no connection is opened and no timer runs. Throws if an option is
   * not valid on this platform.
   */
  start(): void {
    this.#dialer = this.#makeDialer();
    this.#started = true;
    this.#actor.start();
  }

  reconnect(): void {
    // Run in the client's own async context. Otherwise the timers of the next connection would belong to the
    // caller's Angular zone.
    this.context.inContext(() => this.#reconnect());
  }

  #reconnect(): void {
    const connection = this.#connection;
    if (this.state === 'closing' || this.state === 'closed') return;
    this.outbox.refusals.unblock();
    this.context.users.noteReconnect();
    this.#dropped = connection;
    if (connection)
      connection.close({
        error: new StompError('CONNECTION_LOST', 'reconnect() dropped the connection'),
        timeout: 0,
      });
    else if (this.#started) this.#actor.send({ type: 'reconnect' });
    for (const listener of [...this.onReconnect]) listener();
    this.#announceState();
  }

  #announceState(): void {
    const { state } = this;
    if (state === this.#announced) return;
    this.#announced = state;
    this.events.emitState(state);
  }

  get state(): ClientState | 'connecting' {
    const snapshot = this.#actor.getSnapshot();
    if (snapshot.status !== 'active' || (this.#closedError && !this.#started)) return 'closed';
    if (snapshot.matches('closing')) return 'closing';
    if (snapshot.matches('connected') && this.#connection && this.#connection !== this.#dropped)
      return 'connected';
    return this.info ? 'reconnecting' : 'connecting';
  }

  stats(): ClientStats {
    return {
      ...this.#traffic.stats(),
      inboundBytes: this.context.backlog.bytes,
      outboxBytes: this.outbox.bytes,
      reconnects: Math.max(0, this.#connections - 1),
    };
  }

  refuseIfClosing(): void {
    if (this.#closedError) throw this.#closedError;
  }

  /** Like `connection()`, but rejects if the next connection is logged in as a different user. */
  connectionForUser(limits: WaitOptions): Promise<Connection> {
    return this.connection(limits, this.context.users.reconnects);
  }

  /** Resolves with the current connection if it is ready for use, and otherwise waits until one is. */
  async connection(limits: WaitOptions, reconnects?: number): Promise<Connection> {
    throwIfAborted(limits.signal);
    if (this.#restored && this.#connection?.usable) return this.#connection;
    if (!this.#connection) this.refuseIfClosing();
    const wait = new Wait<Connection>(this.context.clock, limits, (aborted) => {
      this.#awaitingConnection.delete(wait);
      return aborted
        ? abortReason(aborted)
        : causedBy('TIMEOUT', `No connection within ${limits.timeout} ms`, this.#lastFailure);
    });
    this.#awaitingConnection.set(wait, reconnects);
    return wait.promise;
  }

  async close({ timeout = CLOSE_TIMEOUT, signal }: WaitOptions, error?: Error): Promise<void> {
    if (!this.#started && !this.#closedError) this.#finish(error);
    const hurry = (): void => void (this.state === 'closed' || this.#actor.send({ type: 'hurry' }));
    const impatient = timeout === 0 && this.state === 'closing';
    if (this.state !== 'closed') this.#actor.send({ type: 'close', timeout, error });
    if (signal?.aborted || impatient) hurry();
    await this.closed.finally(onAbort(signal, hurry));
  }

  async #dialSecond(first: Connection, signal: AbortSignal): Promise<Connection> {
    const second = await this.#dialer.again(first, signal);
    if (this.context.users.areOneUser(first, second)) return this.#traffic.watch(second);
    second.close({ timeout: 0 });
    throw userLeft();
  }

  #attach(connection: Connection): void {
    const { subscriptions, requests, events, context } = this;
    this.#connection = this.#traffic.watch(connection);
    this.info = connection.info;
    events.redact = connection.redact;
    this.#connections++;
    this.#reorders = connection.exchanges.reorders;
    this.#lastFailure = undefined;
    const wasOfLastUser = context.users.connected(connection);
    subscriptions.checkUser();
    if (wasOfLastUser) this.#changeUser(wasOfLastUser);
    connection.adopt({
      message: (frame, weight) => subscriptions.route(frame, weight) || requests.accept(frame, connection),
      batchDone: () => {
        subscriptions.dispatch();
        return context.backlog.gate(connection);
      },
      awaitsReply: () => requests.size > 0,
      isHandling: () => subscriptions.haveUnsettled || context.backlog.bytes > 0,
      mustRead: () => context.backlog.reconsider(),
      usableAgain: () => this.#restored && this.#resumeWaiting(connection),
      cancelled: (id, error) => subscriptions.cancel(id, error),
      heartbeat: (event) => events.emit(event),
      report: events.report,
      ended: (ending) => this.#detach(ending, connection),
    });
    // Hold back sends until the broker has answered every SUBSCRIBE, because it may refuse one by closing the
    // connection.
    subscriptions.restore(connection).then(() => {
      if (!connection.open) return;
      this.#restored = true;
      if (connection.usable) this.#resumeWaiting(connection);
    });
  }

  /** Fails the previous user's waiting sends and calls, so that none goes out under the new user's login. */
  #changeUser(wasTheirs: (reconnects: number) => boolean): void {
    this.outbox.changeUser(wasTheirs);
    for (const [wait, reconnects] of this.#awaitingConnection)
      if (reconnects !== undefined && wasTheirs(reconnects) && this.#awaitingConnection.delete(wait))
        wait.reject(userLeft());
  }

  /** Hands the connection to everything that waits for one: subscriptions, queued sends and other calls. */
  #resumeWaiting(connection: Connection): void {
    this.subscriptions.subscribeDue();
    this.outbox.attach(connection);
    for (const wait of this.#awaitingConnection.keys()) wait.resolve(connection);
    this.#awaitingConnection.clear();
  }

  #detach(ending: Ending, connection: Connection): void {
    const { outcome, blame } = ending;
    // Missed heart-beats cost us the connection while messages were unacknowledged. The broker will redeliver
    // them, and their handler will block the event loop again, so this is reported below.
    const willBlockAgain =
      blame.kind === 'missedHeartbeats' && (blame.lostAck || this.subscriptions.haveUnsettled);
    this.#connection = undefined;
    this.#restored = false;
    const causedBySubscribe = this.subscriptions.detach(ending);
    const causedBySend = this.outbox.detach(ending);
    this.requests.detach(outcome.error);
    if (this.#closedError) this.#expectNoReconnect(this.#closedError);
    // A message that cannot be parsed or buffered will be redelivered after the reconnect and fail again, so
    // report the error to the user.
    if (
      outcome.reason === 'parse_error' ||
      this.#keepsFailing(outcome, connection) ||
      outcome.error?.code === 'BUFFER_FULL'
    )
      this.events.report(outcome.error);
    if (willBlockAgain) this.events.report(lostInFlight(ending));
    if (this.state !== 'closed')
      this.#actor.send({
        type: 'lost',
        outcome,
        causedByClientFrame: causedBySubscribe || causedBySend,
        requested: connection === this.#dropped,
      });
  }

  /**
   * Whether three connections in a row have ended within 5 seconds, each with a WebSocket close code for
   * which the broker's dialect knows a likely cause.
   */
  #keepsFailing({ error }: Outcome, { wire }: Connection): boolean {
    const now = this.context.clock.now();
    const explained = error?.closeCode && wire.explainClose?.(error.closeCode);
    this.#explainedCloses = explained ? [...this.#explainedCloses.slice(-2), now] : [];
    return this.#explainedCloses.length === 3 && now - (this.#explainedCloses[0] as number) < 5000;
  }

  #expectNoReconnect(cause: StompError): void {
    this.#closedError = cause;
    this.outbox.expectNoReconnect(cause, !!this.#connection);
    if (this.#connection) return;
    for (const wait of this.#awaitingConnection.keys()) wait.reject(cause);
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
    await this.outbox.drain();
    await this.subscriptions.close({ timeout: Infinity });
    await this.#connection?.receipts.settled();
    await this.#connection?.drained();
  }

  async #disconnect(timeout: number): Promise<void> {
    const closed = this.#closedError as StompError;
    this.outbox.seal(closed);
    this.requests.fail(closed);
    const { clock } = this.context;
    const startedAt = clock.now();
    await this.subscriptions.closeAtOnce({ timeout });
    await this.#connection?.close(remaining(clock, { timeout }, startedAt));
  }

  #finish(error: Error | undefined): void {
    const closed = causedBy('CLOSED', 'The client is closed', error);
    this.#expectNoReconnect(closed);
    this.requests.fail(closed);
    this.subscriptions.finish(error);
    this.#announceState();
    this.events.emit(error ? { type: 'close', error } : { type: 'close' });
    this.#closed.resolve(error);
  }
}
