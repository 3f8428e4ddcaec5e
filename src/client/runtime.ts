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
import { Traffic } from './connecting/traffic.js';
import { Events } from './events.js';
import type { ClientContext } from './handling/context.js';
import { Requests } from './handling/requests/requests.js';
import { Outbox } from './publishing/outbox.js';
import { publisher } from './publishing/publish.js';
import { Backlog } from './subscribing/backlog.js';
import { CLOSE_TIMEOUT } from './subscribing/context.js';
import { Subscriptions } from './subscribing/subscriptions.js';

/** Where a client is in its life. */
export type ClientState = 'connected' | 'reconnecting' | 'closing' | 'closed';

/** What differs between `connect()` and `createClient()`. */
export interface ConnectDefaults {
  readonly connectAttempts: number;
  readonly maxRefusals: number;
}

/** What has passed over all of a client's connections, and what it holds now. */
export interface ClientStats extends NetworkStats {
  /** Received messages that wait for a handler, in bytes. */
  inboundBytes: number;
  /** Sends that wait for a connection or for a receipt, in bytes. */
  outboxBytes: number;
  /** Frames that await the broker's receipt. */
  pendingReceipts: number;
  /** Connections after the first. */
  reconnects: number;
}

/**
 * Wires the parts of a client together. The supervisor decides when to dial and when to close. Each new connection
 * first gets the subscriptions, then the sends that waited, and at its end each part is given the same `Ending`.
 */
export class Runtime {
  readonly context: ClientContext;
  readonly events: Events;
  readonly outbox: Outbox;
  readonly subscriptions: Subscriptions;
  readonly requests: Requests;
  /** Scoped transactions in progress. */
  readonly work = new PendingWork();
  info: ConnectionInfo | undefined;
  readonly #actor;
  readonly #makeDialer: () => Dialer;
  #dialer!: Dialer;
  #started = false;
  #announced: ClientState | 'connecting' = 'connecting';
  /** The connection that `reconnect()` has dropped. */
  #dropped: Connection | undefined;
  /** Each with `Users.reconnects` as it was at the call, if it acts for a user. */
  readonly #awaitingConnection = new Map<Wait<Connection>, number | undefined>();
  /** Called by each `reconnect()`. */
  readonly onReconnect = new Set<() => void>();
  readonly #closed = deferred<Error | undefined>();
  #connection: Connection | undefined;
  /** Whether the connection has its subscriptions back. */
  #restored = false;
  /** Set once no other connection will come. */
  #final: StompError | undefined;
  readonly #traffic = new Traffic();
  #connections = 0;
  /** Whether the latest connection can reorder frames. Before the first, that is not known. */
  #reorders = true;
  /** Why there is no connection. */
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
    // With tracing, an error has nothing to do with the span that was active when the client was made.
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
      backlog: new Backlog(buffers.inbound, () => this.requests.size > 0),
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

  /** Resolves at the end, with the error if the client did not end by `close()`. */
  get closed(): Promise<Error | undefined> {
    return this.#closed.promise;
  }

  /** Throws if an option is wrong for this platform. Until then nothing is dialed, and no timer runs. */
  start(): void {
    this.#dialer = this.#makeDialer();
    this.#started = true;
    this.#actor.start();
  }

  reconnect(): void {
    // Or the timers of the next connection would belong to the caller's zone.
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
    if (snapshot.status !== 'active' || (this.#final && !this.#started)) return 'closed';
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
    if (this.#final) throw this.#final;
  }

  /** Like `connection()`, but it fails if the next connection is another user's. */
  connectionForUser(limits: WaitOptions): Promise<Connection> {
    return this.connection(limits, this.context.users.reconnects);
  }

  /** The current connection, or the next. */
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
    if (!this.#started && !this.#final) this.#finish(error);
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
      usableAgain: () => this.#restored && this.#offer(connection),
      cancelled: (id, error) => subscriptions.cancel(id, error),
      heartbeat: (event) => events.emit(event),
      report: events.report,
      ended: (ending) => this.#detach(ending, connection),
    });
    // Sends wait for the answers, because a refused SUBSCRIBE may take the connection with it.
    subscriptions.restore(connection).then(() => {
      if (!connection.open) return;
      this.#restored = true;
      if (connection.usable) this.#offer(connection);
    });
  }

  /** Nothing of one user is sent as the next. */
  #changeUser(wasTheirs: (reconnects: number) => boolean): void {
    this.outbox.changeUser(wasTheirs);
    for (const [wait, reconnects] of this.#awaitingConnection)
      if (reconnects !== undefined && wasTheirs(reconnects) && this.#awaitingConnection.delete(wait))
        wait.reject(userLeft());
  }

  /** Lets all that waits for a connection go on. */
  #offer(connection: Connection): void {
    this.subscriptions.subscribeDue();
    this.outbox.attach(connection);
    for (const wait of this.#awaitingConnection.keys()) wait.resolve(connection);
    this.#awaitingConnection.clear();
  }

  #detach(ending: Ending, connection: Connection): void {
    const { outcome, blame } = ending;
    // Its messages come again, and their handler would block again.
    const repeats = blame.kind === 'lapse' && (blame.lostAck || this.subscriptions.haveUnsettled);
    this.#connection = undefined;
    this.#restored = false;
    const overSubscribe = this.subscriptions.detach(ending);
    const overSend = this.outbox.detach(ending);
    this.requests.detach(outcome.error);
    if (this.#final) this.#expectNoReconnect(this.#final);
    // A message that cannot be parsed or buffered will come again after the reconnect, so the user must hear of it.
    if (
      outcome.reason === 'parse_error' ||
      this.#keepsFailing(outcome, connection) ||
      outcome.error?.code === 'BUFFER_FULL'
    )
      this.events.report(outcome.error);
    if (repeats) this.events.report(lostInFlight(ending));
    if (this.state !== 'closed')
      this.#actor.send({
        type: 'lost',
        outcome,
        overOurFrame: overSubscribe || overSend,
        requested: connection === this.#dropped,
      });
  }

  /** Whether a third connection in a row has ended soon, in a way that the broker's dialect can explain. */
  #keepsFailing({ error }: Outcome, { wire }: Connection): boolean {
    const now = this.context.clock.now();
    const explained = error?.closeCode && wire.explainClose?.(error.closeCode);
    this.#explainedCloses = explained ? [...this.#explainedCloses.slice(-2), now] : [];
    return this.#explainedCloses.length === 3 && now - (this.#explainedCloses[0] as number) < 5000;
  }

  #expectNoReconnect(cause: StompError): void {
    this.#final = cause;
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
    const closed = this.#final as StompError;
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
