import { quote, StompError } from '../../protocol/errors.js';
import type { Frame, FrameHeaders, OutgoingHeaders } from '../../protocol/frame.js';
import { LARGE } from '../../protocol/gatherer.js';
import { limitsOf } from '../../protocol/invalid-option.js';
import { ignore } from '../../support/guarded.js';
import { PendingWork } from '../../support/pending-work.js';
import { platform } from '../../support/platform.js';
import { type Deferred, deferred, type WaitOptions, within } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import { type AckEntry, AckLedger, type Verdict } from './ack-ledger.js';
import { CLOSE_TIMEOUT, type ClientContext } from './context.js';
import { comesAgain, type Delivery, deliveryOf, type Origin, resumePosition } from './delivery.js';
import { DEEP, Inbox } from './inbox.js';
import { StallWatch } from './stall-watch.js';
import { type SubscriptionSpec, subscribeFrame, unlessUnrouted } from './subscribe-frame.js';
import { nextState, type SubscriptionState, type Transition } from './subscription-state.js';
import { mustGiveBack, unsubscribe } from './unsubscribe.js';

/** Whoever takes the messages of a subscriber. */
export interface Reader {
  /** There may be messages to take, or the subscription may have ended. */
  wake(): void;
  settled(entry: AckEntry, verdict: Verdict): void;
  /** Whether it is waiting for a message right now. */
  readonly waiting: boolean;
}

/** A subscriber's place on one connection. */
interface Attachment {
  readonly origin: Origin;
  readonly prefetch: number | undefined;
  readonly stalls: StallWatch;
  /** Behind Spring's relay: whether the broker may have the subscription, once that is known. */
  readonly exists: Promise<boolean> | undefined;
  lastMessage: FrameHeaders | undefined;
  /** UNSUBSCRIBE has been written. */
  leaving?: boolean;
}

/** One subscription through all its connections: its state, its place on the broker and its unread messages. */
export class Subscriber {
  readonly spec: SubscriptionSpec;
  readonly inbox: Inbox;
  /** Handlers and copies in progress. */
  readonly work = new PendingWork();
  readonly #end = deferred<Error | undefined>();
  /** Resolves when it is over, with the error if it did not end by `close()`. */
  readonly closed = this.#end.promise;
  reader: Reader = { wake: ignore, settled: ignore, waiting: false };
  state: SubscriptionState = 'opening';
  /** Why it ends, unless the user asked for that. */
  error: Error | undefined;
  /** SUBSCRIBE headers that override the user's, to resume a stream. */
  position: OutgoingHeaders | undefined;
  readonly #context: ClientContext;
  readonly #onTransition: (subscriber: Subscriber, transition: Transition) => void;
  #attachment: Attachment | undefined;
  #pause: Deferred<void> | undefined;
  #unsubscribed: Promise<void> | undefined;
  #givingBack = false;
  #drain: { done: Promise<void>; hurry: AbortController } | undefined;

  constructor(
    context: ClientContext,
    spec: SubscriptionSpec,
    onTransition: (subscriber: Subscriber, transition: Transition) => void,
  ) {
    this.#context = context;
    this.spec = spec;
    this.inbox = new Inbox(context.backlog);
    this.#onTransition = onTransition;
  }

  /** Whether no more messages will be added. */
  get ended(): boolean {
    return this.state === 'draining' || this.state === 'closed';
  }

  /** Whether it wants a SUBSCRIBE written. */
  get due(): boolean {
    return (this.state === 'opening' || this.state === 'resubscribing') && !this.#attachment;
  }

  get windowFull(): boolean {
    return this.#attachment?.stalls.windowFull === true;
  }

  get origin(): Origin | undefined {
    return this.#attachment?.origin;
  }

  /** Resolves when unread messages that were given back have reached the broker. */
  get givenBack(): Promise<void> | undefined {
    return this.#givingBack ? this.#unsubscribed : undefined;
  }

  /** Returns whether the transition applies in the present state. */
  move(transition: Transition): boolean {
    const next = nextState(this.state, transition);
    if (!next) return false;
    this.state = next;
    this.#endPause();
    this.#onTransition(this, transition);
    return true;
  }

  /** Writes SUBSCRIBE at once, and resolves on its receipt. `destination` stands in for the user's. */
  async attach(connection: Connection, destination = this.spec.destination): Promise<void> {
    const { receiptTimeout: timeout, followUp } = this.#context;
    const { streams } = connection.dialect.subscriptions;
    const { headers, mode, window } = subscribeFrame(connection, this.spec, {
      ...(streams && this.position),
      destination,
    });
    const answered = connection.exchanges.request({ command: 'SUBSCRIBE', headers }, { timeout });
    const { relay } = connection.dialect;
    const accepted =
      relay && this.state === 'opening' ? unlessUnrouted(answered, connection, destination) : answered;
    const ledger = new AckLedger(connection, mode, this.spec.cumulative, (entry, verdict) =>
      this.#settled(entry, verdict),
    );
    const origin: Origin = {
      subscription: headers,
      ledger,
      work: this.work,
      publish: followUp(connection),
      putBack: (delivery) => this.#putBack(delivery),
    };
    const stalls = new StallWatch(this.#context, origin, window, {
      stalled: (unbounded) => this.#stall(unbounded),
      readerWaiting: () => this.reader.waiting,
    });
    const exists =
      relay &&
      accepted.then(
        () => true,
        (error) => error?.code === 'TIMEOUT',
      );
    this.#attachment = { origin, prefetch: window?.messages, stalls, exists, lastMessage: undefined };
    this.position ??= streams?.since(headers, Date.now());
    this.inbox.set({ windowed: !!window });
    return accepted;
  }

  /** The broker has forgotten the subscription. What it will deliver again is dropped here. */
  detach(): void {
    if (!this.#attachment) return;
    const { origin, stalls, lastMessage } = this.#attachment;
    this.#attachment = undefined;
    this.position = resumePosition(origin, lastMessage) ?? this.position;
    stalls.reset();
    origin.ledger.close();
    this.inbox.drop(comesAgain);
  }

  add(frame: Frame, weight: number): void {
    const attachment = this.#attachment;
    if (!attachment) return;
    const { inbox } = this;
    const copy = inbox.size > DEEP && frame.body.length < LARGE;
    const delivery = deliveryOf(
      copy ? { ...frame, body: frame.body.slice() } : frame,
      attachment.origin,
      weight,
    );
    attachment.lastMessage = frame.headers;
    if (this.spec.batch) delivery.arrivedAt = this.#context.clock.now();
    if (!this.ended) inbox.add(delivery);
    if (inbox.paused) this.#boundPaused();
  }

  /** The reader has nothing to work on. */
  readerWaits(): void {
    if (!this.inbox.paused) this.#attachment?.stalls.readerWaits();
  }

  /** A message has been held. */
  checkHeld(): void {
    this.#attachment?.stalls.checkHeld();
  }

  pause(): void {
    this.inbox.set({ paused: true });
    this.#attachment?.stalls.reset();
    this.#boundPaused();
  }

  /** Resolves when it is not paused, or has ended. */
  async unpaused(): Promise<void> {
    while (this.inbox.paused && !this.ended) {
      this.#pause ??= deferred();
      await this.#pause.promise;
    }
  }

  resume(): void {
    this.#endPause();
    this.inbox.set({ paused: false });
    platform.later(() => this.reader.wake());
    // The same id must not be subscribed again before the broker has let go of it.
    if (this.state === 'suspended' || this.state === 'stalled')
      this.#unsubscribed?.then(() => this.#attachment || this.move('resume'));
  }

  /** Stops dispatch. With `auto`, whatever the broker sent from now on would be lost, so it is told at once. */
  stop(error?: Error): void {
    if (!this.ended) this.error = error;
    this.move('close');
    this.inbox.drop(() => true);
    if (this.origin?.ledger.mode === 'auto') this.#unsubscribe();
    this.reader.wake();
  }

  /** Gives up on a SUBSCRIBE that the broker may yet accept. */
  abandon(error?: Error): void {
    this.stop(error);
    this.#unsubscribe();
    this.finish();
  }

  /** It is over. Messages that the broker will not deliver again can still be taken. */
  finish(error?: Error): void {
    if (!this.ended) this.error = error;
    this.detach();
    this.move('end');
    this.#end.resolve(this.error);
    this.reader.wake();
  }

  /** Lets the work in hand finish and be acknowledged, then unsubscribes. */
  async close(options: WaitOptions = {}): Promise<void> {
    const limits = limitsOf(options, CLOSE_TIMEOUT);
    const hurry = this.#drain?.hurry ?? new AbortController();
    this.#drain ??= { hurry, done: this.#finishWork(hurry.signal) };
    const { done } = this.#drain;
    await within(this.#context.clock, limits, done).catch(() => hurry.abort());
    return done;
  }

  async #finishWork(signal: AbortSignal): Promise<void> {
    const { clock, log } = this.#context;
    const unlessHurried = (work: Promise<unknown>): Promise<unknown> =>
      within(clock, { signal }, work).catch(ignore);
    log.api?.({ destination: this.spec.destination }, 'unsubscribe');
    this.stop();
    await unlessHurried(this.work.idle().then(() => this.origin?.ledger.connection.receipts.settled()));
    // This lets in the messages that the last acks set off.
    if (this.origin && mustGiveBack(this.origin, this.#attachment?.lastMessage) && !signal.aborted)
      await unlessHurried(this.origin.ledger.connection.exchanges.roundTrip());
    await unlessHurried(this.#unsubscribe());
    this.finish();
  }

  /** What an `auto` subscription is sent until the broker answers will not come again, so it is still taken in. */
  async #unsubscribe(): Promise<void> {
    const attachment = this.#attachment;
    if (attachment?.origin.ledger.live && !attachment.leaving) {
      const { origin, lastMessage, exists } = attachment;
      attachment.leaving = true;
      this.#givingBack = mustGiveBack(origin, lastMessage);
      this.#unsubscribed = unsubscribe(origin, lastMessage, { timeout: this.#context.receiptTimeout }, exists)
        .catch((error) => error?.code === 'BROKER_ERROR' && this.#context.report(error))
        .then(() => void (this.#attachment === attachment && this.detach()));
      if (origin.ledger.mode !== 'auto') this.detach();
    }
    return this.#unsubscribed;
  }

  #settled(entry: AckEntry, verdict: Verdict): void {
    const { stalls, origin } = this.#attachment as Attachment;
    stalls.reset();
    if (this.state === 'stalled' && !stalls.windowFull) this.move('progress');
    this.reader.settled(entry, verdict);
    if (origin.ledger.held > 0) stalls.checkHeld();
  }

  #endPause(): void {
    this.#pause?.resolve();
    this.#pause = undefined;
  }

  #stall(unbounded: boolean): boolean {
    if (!this.move('stall')) return false;
    if (unbounded) this.#unsubscribe();
    return true;
  }

  #putBack(delivery: Delivery): void {
    if (this.ended) return;
    this.inbox.add(delivery);
    platform.later(() => this.reader.wake());
  }

  /** Stopping the socket would stop every consumer, so where no window bounds a pause, it unsubscribes. */
  #boundPaused(): void {
    const { origin, prefetch = 0, lastMessage = {} } = this.#attachment ?? {};
    if (
      !origin ||
      this.inbox.bytes <= this.#context.backlog.limit / 2 ||
      this.inbox.size <= prefetch ||
      !this.move('overflow')
    )
      return;
    const { subscription, ledger } = origin;
    const { subscriptions, acks } = ledger.connection.dialect;
    const dropsInFlight = ledger.mode === 'auto' && acks.undelivered;
    const kept = !dropsInFlight && subscriptions.redelivers({ subscription, message: lastMessage }) === 'yes';
    this.#unsubscribe();
    if (kept) return;
    const problem = `The paused subscription to ${quote(this.spec.destination)} has filled its buffer (buffers.inbound)`;
    this.#context.report(
      new StompError('BUFFER_FULL', `${problem}, and may miss messages until it is resumed`),
    );
  }
}
