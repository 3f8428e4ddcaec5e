import type {
  Established,
  HeartbeatEvent,
  Leave,
  LinkTraits,
  Mailbox,
  NetworkEvent,
  Sender,
} from '../../actors/messages.js';
import type { ConnectionOptions } from '../../actors/options.js';
import { resolveSettings, type Settings } from '../../actors/settings.js';
import { type Network, startNetwork } from '../../actors/spawn-network.js';
import type { NetworkStats } from '../../actors/stats.js';
import type { Answer, Dialect } from '../../brokers/dialect.js';
import { dialectOf, FEATURE_NAMES, type Features, featuresOf } from '../../brokers/dialects.js';
import type { Wire } from '../../brokers/wire.js';
import { StompError } from '../../protocol/errors.js';
import type { Frame, FrameHeaders, OutgoingFrame } from '../../protocol/frame.js';
import { brokerError, brokerText, type Redact } from '../../protocol/redaction.js';
import { ignore } from '../../support/guarded.js';
import { platform } from '../../support/platform.js';
import { deferred, onAbort, within } from '../../support/wait.js';
import type { ConnectionInfo } from './connection-info.js';
import { Exchanges } from './exchanges.js';
import { Nudger } from './nudger.js';
import type { Owner } from './owner.js';
import { Receipts } from './receipts.js';

/** The client holds the backlog itself, so its Network needs only room for reads in flight. */
const NETWORK_INBOUND = 256 * 1024;

/** How long a broker gets to close after an ERROR, before it is written to again. */
const CLOSES_WITHIN = 1000;

/** One Network that has reached CONNECTED, with the receipts that it owes. */
export class Connection {
  info!: ConnectionInfo;
  wire!: Wire;
  dialect!: Dialect;
  receipts!: Receipts;
  exchanges!: Exchanges;
  /** Whether its socket can stop reading. */
  pausable = false;
  /** False once it is closing or has ended, even while its last frames are being read. */
  open = true;
  /** The client is closing and its work is done. */
  disconnectFollows = false;
  /** It ended over a frame that we sent on trial, so the server is sound and there is no need to back off. */
  endedByUs = false;
  /** A SEND has been written, which an ERROR that names no frame may be about. */
  published = false;
  /** If it has ended without an ERROR, and the broker may refuse a frame like that: the likely causes. */
  silentClose: string | undefined;
  /** Takers, by subscription id, for the messages of subscriptions that are ending. */
  readonly lateMessages = new Map<string | undefined, (headers: FrameHeaders) => void>();
  readonly #settings: Settings;
  readonly #network: Network;
  readonly #ready = deferred();
  readonly #adoption = deferred();
  readonly #ended = deferred();
  #sender!: Sender;
  #owner: Owner | undefined;
  #abandonedFor: StompError | undefined;
  #lastMessage: FrameHeaders | undefined;
  #mayBeClosing = false;
  #nudger: Nudger | undefined;
  #holds = 0;
  #disconnecting = false;

  /** Resolves on CONNECTED. Nothing after that frame is read before {@link Connection.adopt}. */
  static async open(options: ConnectionOptions, signal: AbortSignal): Promise<Connection> {
    const connection = new Connection(options);
    const stopListening = onAbort(signal, () => connection.close());
    await connection.#ready.promise.finally(stopListening);
    return connection;
  }

  private constructor(options: ConnectionOptions) {
    let established: Established & LinkTraits;
    const listener = (event: NetworkEvent): Promise<void> | undefined => {
      if (event.type === 'disconnect') this.#ended.resolve();
      if (this.info) return this.#hear(event);
      if (event.type === 'disconnect')
        return void this.#ready.reject(
          event.error ?? new StompError('CLOSED', 'The connection attempt was cancelled'),
        );
      const [first, ...rest] = event.frames;
      if (first?.command !== 'CONNECTED') return undefined;
      this.#establish(first, event.sender, established);
      this.#ready.resolve();
      return this.#adoption.promise.then(() => this.#hear({ ...event, frames: rest }));
    };
    this.#settings = resolveSettings({
      ...options,
      buffers: { ...options.buffers, inbound: NETWORK_INBOUND },
      listener,
      onError: (error) => this.#owner?.report(error),
    });
    const send = (event: HeartbeatEvent): void => this.#owner?.heartbeat(event);
    const watched = options.inspect || this.#settings.log.heartbeat;
    const onConnected = (message: Established & LinkTraits): void => {
      established = message;
    };
    const network = startNetwork(this.#settings, onConnected, watched ? undefined : { send });
    this.#network = network;
    network.actor.on('heartbeat', send);
    network.actor.subscribe({
      complete: () => {
        this.open = false;
        this.#owner?.mustRead();
      },
    });
  }

  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  get redact(): Redact {
    return this.#settings.redact;
  }

  /** Whether to write something new to it: not while an ERROR, or a frame on trial, may be about to end it. */
  get usable(): boolean {
    return this.open && this.#holds === 0;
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

  /** Throws `UNSUPPORTED` unless the broker, or whoever `dialect` stands for, has the feature. */
  require(feature: keyof Features, dialect = this.dialect): void {
    const { broker, version, features } = this.info;
    if ((dialect === this.dialect ? features : featuresOf(dialect, version))[feature]) return;
    const who =
      dialect === this.dialect
        ? `The broker (${broker}, STOMP ${version})`
        : 'A destination of the Spring application';
    throw new StompError('UNSUPPORTED', `${who} does not support ${FEATURE_NAMES[feature] ?? feature}`);
  }

  write(frames: readonly OutgoingFrame[], options?: { copy?: boolean }): boolean {
    this.#nudger?.wrote();
    this.published ||= frames[0]?.command === 'SEND';
    return this.#sender.write(frames, options);
  }

  drained(): Promise<void> {
    return this.#sender.drained();
  }

  /** Like `drained()`, but tells whether all that was written left before the connection ended. */
  flushed(): Promise<boolean> {
    return this.#sender.flushed();
  }

  /** Keeps new frames back while `work` runs. One that is written to a closing connection has an unknown outcome. */
  async hold(work: () => Promise<unknown>): Promise<void> {
    this.#holds++;
    await work().catch(ignore);
    this.#holds--;
    if (this.usable) this.#owner?.usableAgain();
  }

  /** Resolves after `timeout`, or sooner if the connection ends. */
  async endsWithin(timeout: number): Promise<void> {
    await within(this.#settings.clock, { timeout }, this.#ended.promise).catch(ignore);
  }

  /** Resolves when the owner has heard of the end. With an error, that end counts as a failure. */
  async close({ error, timeout }: { error?: StompError; timeout?: number } = {}): Promise<void> {
    this.#abandonedFor ??= error;
    this.#disconnecting = true;
    this.open = false;
    // A connection that lost a race has no owner, and must still read its DISCONNECT receipt.
    this.#adoption.resolve();
    this.#owner?.mustRead();
    if (timeout === 0) this.#leave();
    await within(this.#settings.clock, { timeout }, this.#network.close()).catch(() =>
      this.#network.actor.stop(),
    );
    await this.#ended.promise;
  }

  /** What was written still gets its turn to leave. */
  #leave(): void {
    const { actor, state } = this.#network;
    if (state !== 'disconnected') (actor as Mailbox<never> as Mailbox<Leave>).send({ type: 'leave' });
    platform.later(() => actor.stop());
  }

  #establish(
    connected: Frame,
    sender: Sender,
    { agreement, wire, peer, pausable }: Established & LinkTraits,
  ): void {
    const { endpoint, clock, redact } = this.#settings;
    const dialect = dialectOf(wire);
    const features = featuresOf(dialect, agreement.version);
    this.wire = wire;
    this.#sender = sender;
    this.dialect = dialect;
    this.pausable = pausable;
    this.receipts = new Receipts(dialect, clock, redact);
    this.exchanges = new Exchanges(this, this.#settings, () => this.#owner);
    this.info = { ...agreement, url: endpoint.name, broker: dialect.name, features, peer, connected };
    if (dialect.relay) this.info.relay = dialect.relay.prefixes;
    // STOMP 1.0 has no line ends between frames, and the broker's WebSocket server does not delay.
    if (dialect.delaysSmallFrames && agreement.version !== '1.0' && !this.#overWebSocket)
      this.#nudger = new Nudger(sender, () => this.receipts.size > 0 || !!this.#owner?.awaitsReply());
  }

  #hear(event: NetworkEvent): Promise<void> | undefined {
    const owner = this.#owner;
    if (!owner) return undefined;
    if (event.type === 'disconnect') {
      const error = this.#abandonedFor ?? event.error;
      this.open = false;
      if (!this.#disconnecting && error?.code === 'CONNECTION_LOST')
        this.silentClose = this.#silentCloseCauses();
      this.receipts.close(error?.code === 'CLOSED' ? undefined : error);
      return void owner.ended(error ? { reason: event.reason, error } : { reason: event.reason });
    }

    // What a consumer's confirmed send sets off, such as a responder's next request, is awaited too.
    this.#nudger?.read(!!this.#lastMessage && event.frames.at(-1)?.command === 'RECEIPT');
    if (this.pausable && this.receipts.areAllAnsweredBy(event.frames))
      return this.receipts.confirmInHalves(event.frames).then(() => owner.batchDone());
    let overhead = event.bytes;
    for (const frame of event.frames) overhead -= frame.body.length;
    overhead = Math.max(0, Math.ceil(overhead / event.frames.length));
    for (const frame of event.frames) {
      if (frame.command === 'MESSAGE') {
        if (!this.#takeLate(frame.headers)) owner.message(frame, frame.body.length + overhead);
      } else if (frame.command === 'RECEIPT') this.receipts.confirm(frame);
      else if (frame.command === 'ERROR') this.#explain(frame, owner);
    }
    return owner.batchDone();
  }

  get #overWebSocket(): boolean {
    return /^(ws|http)/.test(this.info.url);
  }

  #takeLate(headers: FrameHeaders): boolean {
    this.#lastMessage = headers;
    const take = this.lateMessages.size > 0 ? this.lateMessages.get(headers.subscription) : undefined;
    take?.(headers);
    return !!take;
  }

  #silentCloseCauses(): string | undefined {
    return (
      this.dialect.errors.silentClose?.causes ??
      (this.#overWebSocket ? 'a WebSocket message that is too large' : undefined)
    );
  }

  async #awaitVerdict(survives: Answer): Promise<void> {
    if (survives === 'yes' || !this.open || this.#mayBeClosing) return;
    this.#mayBeClosing = true;
    await this.hold(() =>
      survives === 'no'
        ? this.endsWithin(CLOSES_WITHIN)
        : this.exchanges.roundTrip({ timeout: CLOSES_WITHIN }),
    );
    this.#mayBeClosing = false;
  }

  #explain(frame: Frame, owner: Owner): void {
    const { acks, errors } = this.dialect;
    if (this.#disconnecting && errors.outage?.test(brokerText(frame))) return;
    const undelivered = acks.undelivered?.(brokerText(frame), this.#lastMessage, this.info.session);
    if (undelivered) this.#takeLate(undelivered);
    const { subscription, 'receipt-id': receipt } = frame.headers;
    if (subscription !== undefined && receipt === undefined) {
      owner.cancelled(
        subscription,
        brokerError('BROKER_ERROR', 'The broker ended a subscription', frame, this.redact),
      );
      return;
    }
    if (errors.endsSomeSubscription?.test(brokerText(frame))) {
      const error = brokerError('BROKER_ERROR', 'The broker ended a subscription', frame, this.redact);
      this.close({ error });
      owner.report(error);
      return;
    }
    const stray = this.receipts.refuse(frame);
    // That subscription ends or backs off, so the next connection need not wait.
    this.endedByUs = this.receipts.lastRefused === 'SUBSCRIBE';
    this.#awaitVerdict(errors.survives(frame));
    if (stray) owner.report(stray);
  }
}
