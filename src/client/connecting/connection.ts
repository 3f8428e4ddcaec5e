// One socket, from CONNECTED to its end. It hands messages to its owner, receipts to `Receipts` and ERRORs to
// `ErrorFrames`. When the socket ends, `BlameFinder` works out why. The rest of the client learns the cause
// only from the resulting `Ending`.

import type {
  Established,
  HeartbeatEvent,
  Leave,
  LinkTraits,
  Mailbox,
  MissedHeartbeats,
  NetworkEvent,
  Outcome,
  Sender,
} from '../../actors/messages.js';
import type { ConnectionOptions } from '../../actors/options.js';
import { resolveSettings, type Settings } from '../../actors/settings.js';
import { type Network, startNetwork } from '../../actors/spawn-network.js';
import type { NetworkStats } from '../../actors/stats.js';
import type { Dialect } from '../../brokers/dialect.js';
import { dialectOf, FEATURE_NAMES, type Features, featuresOf } from '../../brokers/dialects.js';
import type { Wire } from '../../brokers/wire.js';
import { StompError } from '../../protocol/errors.js';
import type { Frame, FrameHeaders, OutgoingFrame, WritableHeaders } from '../../protocol/frame.js';
import type { Redact } from '../../protocol/redaction.js';
import { ignore } from '../../support/guarded.js';
import { platform } from '../../support/platform.js';
import type { Sealed } from '../../support/sealed.js';
import { deferred, nextTurn, onAbort, within } from '../../support/wait.js';
import type { ConnectionInfo } from '../common/connection-info.js';
import { BlameFinder } from './blame.js';
import type { Ending } from './ending.js';
import { ErrorFrames } from './error-frames.js';
import { Exchanges } from './exchanges.js';
import { Nudger } from './nudger.js';
import type { QueueArguments } from './queue-arguments.js';
import { Receipts } from './receipts.js';
import { RelayExchanges } from './relay-exchanges.js';

/** The callbacks through which a connection reports to the code that uses it. All are optional. */
export interface Owner {
  /** `weight` is the approximate memory that the frame takes up, in bytes. */
  message?(frame: Frame, weight: number): void;
  /** Called after each batch of received frames. Nothing more is read while the promise is pending. */
  batchDone?(): Promise<void> | undefined;
  /** Whether a request waits for its reply. */
  awaitsReply?(): boolean;
  /** Whether any received message still waits for its handler, or for its ACK or NACK. */
  isHandling?(): boolean;
  /** Reading must not stay paused: a receipt is now awaited, or the connection is closing. */
  mustRead?(): void;
  /** The last {@link Connection.hold} has ended, so new frames can be written again. */
  usableAgain?(): void;
  cancelled?(subscription: string, error: StompError): void;
  heartbeat?(event: HeartbeatEvent): void;
  report?(error: unknown): void;
  ended?(ending: Ending): void;
}

/**
 * The client buffers unhandled messages itself, so the Network's buffer needs room only for data that has
 * been read and not yet handed to the client.
 */
const NETWORK_INBOUND = 256 * 1024;

/** What a connection is told by the client that opens it. */
interface Purpose {
  readonly queueArguments: QueueArguments;
  /**
   * Whether this is a second connection, used for sends that the broker is likely to refuse. A refusal then
   * does not close the first connection, which has the subscriptions.
   */
  readonly second: boolean;
  /** The credentials that it is opened with, as text that can be compared. */
  readonly login: Sealed<string>;
}

/** A Network that has just received CONNECTED from the broker. */
interface ConnectedNetwork extends Established, LinkTraits {
  readonly network: Network;
  readonly sender: Sender;
  readonly connected: Frame;
}

export class Connection {
  readonly info: ConnectionInfo;
  readonly wire: Wire;
  readonly dialect: Dialect;
  readonly receipts: Receipts;
  readonly exchanges: Exchanges;
  /** Whether its socket can stop reading. */
  readonly pausable: boolean;
  readonly hasClientId: boolean;
  /** Shared by all connections of the client. */
  readonly queueArguments: QueueArguments;
  readonly login: Purpose['login'];
  readonly #settings: Settings;
  readonly #blame: BlameFinder;
  readonly #errors: ErrorFrames;
  readonly #network: Network;
  readonly #sender: Sender;
  readonly #nudger: Nudger | undefined;
  readonly #adoption = deferred();
  readonly #ended = deferred<Ending>();
  readonly #interceptors = new Map<string | undefined, (message: FrameHeaders) => void>();
  #owner: Owner = {};
  #open = true;
  #holds = 0;
  /** Set by `close()`, with the error that it was given. */
  #closing: { error: StompError | undefined } | undefined;
  #lastMessage: FrameHeaders | undefined;
  /** The latest gap in the client's own heart-beats that `#holdIfHeartbeatsMissed()` has dealt with. */
  #checkedMiss: MissedHeartbeats | undefined;

  /** Resolves on CONNECTED. Nothing after that frame is read before {@link Connection.adopt}. */
  static async open(options: ConnectionOptions, signal: AbortSignal, purpose: Purpose): Promise<Connection> {
    const ready = deferred<Connection>();
    let connection: Connection | undefined;
    let established: Established & LinkTraits;
    const owner = (): Owner => (connection ? connection.#owner : {});

    function listener(event: NetworkEvent): Promise<void> | undefined {
      if (connection) return connection.#hear(event);
      if (event.type === 'disconnect')
        return void ready.reject(
          event.error ?? new StompError('CLOSED', 'The connection attempt was cancelled'),
        );
      const [connected, ...frames] = event.frames;
      if (connected?.command !== 'CONNECTED') return undefined;
      const made = new Connection(settings, purpose, {
        ...established,
        network,
        sender: event.sender,
        connected,
      });
      connection = made;
      ready.resolve(made);
      return made.#adoption.promise.then(() => made.#hear({ ...event, frames }));
    }

    const resolved = resolveSettings({
      ...options,
      buffers: { ...options.buffers, inbound: NETWORK_INBOUND },
      listener,
      onError: (error) => owner().report?.(error),
    });
    // The broker may close a second connection after every send, so its connects and disconnects are logged
    // only at debug level.
    const { log } = resolved;
    const settings = purpose.second
      ? { ...resolved, log: { ...log, info: log.connection, warn: log.connection } }
      : resolved;
    const send = (event: HeartbeatEvent): void => owner().heartbeat?.(event);
    const inspected = options.inspect || settings.log.heartbeat;
    const onConnected = (message: Established & LinkTraits): void => {
      established = message;
    };
    const network = startNetwork(settings, onConnected, inspected ? undefined : { send });
    network.actor.on('heartbeat', send);
    return ready.promise.finally(onAbort(signal, () => (connection ?? network).close()));
  }

  private constructor(
    settings: Settings,
    { queueArguments, login }: Purpose,
    { network, sender, connected, agreement, wire, peer, pausable }: ConnectedNetwork,
  ) {
    const dialect = dialectOf(wire);
    const features = featuresOf(dialect, agreement.version);
    const overWebSocket = /^(ws|http)/.test(settings.endpoint.name);
    this.#settings = settings;
    this.#network = network;
    this.#sender = sender;
    this.wire = wire;
    this.dialect = dialect;
    this.pausable = pausable;
    this.hasClientId = !!settings.connect.masked.headers?.['client-id'];
    this.queueArguments = queueArguments;
    this.login = login;
    this.receipts = new Receipts(settings.clock);
    this.exchanges = new (dialect.relay ? RelayExchanges : Exchanges)(this, settings, () => this.#owner);
    this.#blame = new BlameFinder({
      clock: settings.clock,
      dialect,
      receipts: this.receipts,
      sender,
      overWebSocket,
    });
    this.#errors = new ErrorFrames(this, this.#blame, () => this.#owner);
    this.info = {
      ...agreement,
      url: settings.endpoint.name,
      broker: dialect.name,
      features,
      peer,
      connected,
    };
    if (dialect.relay) this.info.relay = dialect.relay.prefixes;
    // A nudge is a line end between frames, which STOMP 1.0 lacks. Over WebSocket there is no delay to avoid.
    if (dialect.delaysSmallFrames && agreement.version !== '1.0' && !overWebSocket)
      this.#nudger = new Nudger(sender, () => this.receipts.size > 0 || !!this.#owner.awaitsReply?.());
    network.actor.subscribe({ complete: () => this.#stopWriting() });
  }

  /** False once it is closing or has ended, even while its last frames are being read. */
  get open(): boolean {
    return this.#open;
  }

  /** Whether the client has begun to close it. */
  get closing(): boolean {
    return !!this.#closing;
  }

  /**
   * Whether new frames should be written now: the connection is open, and no `hold()` is in force. Reading
   * this starts a hold if the client has just missed its own heart-beats.
   */
  get usable(): boolean {
    return this.#open && this.#holds === 0 && !this.#holdIfHeartbeatsMissed();
  }

  /**
   * If the client has missed its own heart-beats, the broker may already have closed the connection. This
   * holds new frames back until that is known, and returns whether it has started such a hold.
   */
  #holdIfHeartbeatsMissed(): boolean {
    const missed = this.#sender.missedHeartbeats();
    if (missed === this.#checkedMiss) return false;
    this.#checkedMiss = missed;
    // A hold delays sends but not ACKs. So do not hold while messages are being handled, or a handler's ACK
    // could overtake the messages that the handler has sent.
    if (this.#owner.isHandling?.()) return false;
    // Make no round trip without receipts, behind a relay (Spring Security may deny its frames) or to a local
    // broker. Wait one event-loop turn instead, which is enough to read a close that has already arrived.
    const { reliable, relay, isLocal } = this.dialect;
    this.hold(() => (reliable && !relay && !isLocal ? this.exchanges.roundTrip() : nextTurn()));
    return true;
  }

  get ended(): Promise<Ending> {
    return this.#ended.promise;
  }

  /** The signed-in user, if the server names one. */
  get user(): string | undefined {
    return this.info.connected.headers['user-name'];
  }

  get redact(): Redact {
    return this.#settings.redact;
  }

  adopt(owner: Owner): void {
    this.#owner = owner;
    this.#adoption.resolve();
  }

  stats(): NetworkStats {
    return this.#network.stats();
  }

  /** Behind Spring's relay, a destination may belong to the application and not to the broker. */
  dialectFor(command: string, destination: unknown): Dialect {
    const { dialect } = this;
    return dialect.relay && destination ? dialect.relay.dialectFor(command, `${destination}`) : dialect;
  }

  /**
   * Throws `UNSUPPORTED` unless the broker has the feature. Behind Spring's relay, pass the result of
   * `dialectFor()` to check a destination that the application may handle.
   */
  require(feature: keyof Features, dialect = this.dialect): void {
    const { broker, version, features } = this.info;
    if ((dialect === this.dialect ? features : featuresOf(dialect, version))[feature]) return;
    const who =
      dialect === this.dialect
        ? `The broker (${broker}, STOMP ${version})`
        : 'A destination of the Spring application';
    throw new StompError('UNSUPPORTED', `${who} does not support ${FEATURE_NAMES[feature] ?? feature}`);
  }

  /** Adds to a SEND the queue arguments learnt from RabbitMQ's ERRORs, and returns the added names. */
  addQueueArguments({ headers }: OutgoingFrame): readonly string[] | undefined {
    return this.dialect.errors.queueArgument && this.queueArguments.addTo(headers as WritableHeaders);
  }

  write(frames: readonly OutgoingFrame[], options?: { copy?: boolean }): boolean {
    this.#nudger?.wrote();
    const room = this.#sender.write(frames, options);
    const [first] = frames;
    if (first) this.#blame.noteWritten(first);
    if (first?.command !== 'SEND') this.exchanges.noteWritten(frames);
    return room;
  }

  /**
   * Stops waiting for the receipt of a SEND. The broker may still refuse the SEND, so its destination is
   * remembered, to trace a later ERROR to it.
   */
  forgetSend(receipt: string, destination: string): void {
    if (this.receipts.withdraw(receipt)) this.#blame.noteUnconfirmed(destination);
  }

  drained(): Promise<void> {
    return this.#sender.drained();
  }

  /** Like `drained()`, but resolves with `false` if the connection ended before everything was written. */
  flushed(): Promise<boolean> {
    return this.#sender.flushed();
  }

  /**
   * Gives a subscription's messages to `take` instead of the owner, until the returned function is called.
   */
  intercept(subscription: string, take: (message: FrameHeaders) => void): () => void {
    this.#interceptors.set(subscription, take);
    return () => this.#interceptors.delete(subscription);
  }

  /**
   * Makes the connection not `usable` until `work` has finished. It is used, for example, while the broker
   * may be about to close the connection, which would leave any new frame unconfirmed.
   */
  async hold(work: () => Promise<unknown>): Promise<void> {
    this.#holds++;
    await work().catch(ignore);
    this.#holds--;
    if (this.usable) this.#owner.usableAgain?.();
  }

  /** Resolves after `timeout`, or sooner if the connection ends. */
  async endsWithin(timeout: number): Promise<void> {
    await within(this.#settings.clock, { timeout }, this.ended).catch(ignore);
  }

  /** Resolves after the owner's `ended` has been called. With `error`, the end is reported as a failure. */
  async close({ error, timeout }: { error?: StompError; timeout?: number } = {}): Promise<void> {
    this.#closing = { error: this.#closing?.error ?? error };
    // A connection that came second under `strategy: 'race'` is never adopted, but it must still read the
    // receipt for its DISCONNECT.
    this.#adoption.resolve();
    this.#stopWriting();
    if (timeout === 0) this.#leave();
    await within(this.#settings.clock, { timeout }, this.#network.close()).catch(() =>
      this.#network.actor.stop(),
    );
    await this.ended;
  }

  #stopWriting(): void {
    this.#open = false;
    this.#owner.mustRead?.();
  }

  /** Writes DISCONNECT without asking for a receipt, and stops the Network one event-loop turn later. */
  #leave(): void {
    const { actor, state } = this.#network;
    if (state !== 'disconnected') (actor as Mailbox<never> as Mailbox<Leave>).send({ type: 'leave' });
    platform.later(() => actor.stop());
  }

  #hear(event: NetworkEvent): Promise<void> | undefined {
    if (event.type === 'disconnect') return void this.#end(event);
    const { frames } = event;
    // If this client answers requests, the next request tends to follow the RECEIPT for its last reply. So
    // once a MESSAGE has been received, expect another frame after a RECEIPT (see `Nudger`).
    this.#nudger?.read(!!this.#lastMessage && frames.at(-1)?.command === 'RECEIPT');
    let overhead = event.bytes;
    for (const frame of frames) overhead -= frame.body.length;
    overhead = Math.max(0, Math.ceil(overhead / frames.length));
    let heardError = false;
    for (const frame of frames) {
      if (frame.command === 'MESSAGE') {
        if (!this.#intercepted(frame.headers)) this.#owner.message?.(frame, frame.body.length + overhead);
      } else if (frame.command === 'RECEIPT') this.receipts.confirm(frame);
      else if (frame.command === 'ERROR') {
        heardError = true;
        const undelivered = this.#errors.hear(frame, this.#lastMessage);
        if (undelivered) this.#intercepted(undelivered);
      }
    }
    const readyForMore = this.#owner.batchDone?.();
    // A refusal reaches its caller through promises. Let those run before the close that follows the ERROR is
    // handled, or a request would fail with CONNECTION_LOST and not with its refusal.
    return heardError ? nextTurn().then(() => readyForMore) : readyForMore;
  }

  #intercepted(message: FrameHeaders): boolean {
    this.#lastMessage = message;
    const take = this.#interceptors.size > 0 ? this.#interceptors.get(message.subscription) : undefined;
    take?.(message);
    return !!take;
  }

  #end({ reason, error: seen }: Outcome): void {
    const error = this.#closing?.error ?? seen;
    const ending = {
      outcome: error ? { reason, error } : { reason },
      blame: this.#blame.blameFor(error, this.closing),
    };
    this.#open = false;
    this.#ended.resolve(ending);
    this.receipts.close(ending);
    this.#owner.ended?.(ending);
  }
}
