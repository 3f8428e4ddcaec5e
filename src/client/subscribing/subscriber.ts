// One subscription through all its connections. Where it is in its life is two values: `state`, which moves by the
// table in `subscription-state.ts`, and its `Place` on the broker. `Resubscriber` decides when it attaches. A pause
// belongs to the inbox, and outlasts both.
//
// It ends in one of two ways. `close()` stops dispatch, waits for the work in hand and its acks, and leaves the
// broker through `Attachment.leave()`. `end()` waits for nothing.

import { quote, StompError } from '../../protocol/errors.js';
import type { Frame, OutgoingHeaders } from '../../protocol/frame.js';
import { LARGE } from '../../protocol/gatherer.js';
import { limitsOf } from '../../protocol/invalid-option.js';
import { microtask } from '../../support/globals.js';
import { ignore } from '../../support/guarded.js';
import { PendingWork } from '../../support/pending-work.js';
import { platform } from '../../support/platform.js';
import { deferred, type WaitOptions, within } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import type { AckEntry, Verdict } from './ack-ledger.js';
import { Attachment } from './attachment.js';
import { CLOSE_TIMEOUT, type SubscribingContext } from './context.js';
import { Delivery } from './delivery.js';
import { DEEP, Inbox } from './inbox.js';
import { Signals } from './signals.js';
import { StallWatch } from './stall-watch.js';
import { type SubscriptionSpec, subscribeTerms } from './subscribe-frame.js';
import { nextState, type SubscriptionState, type Transition } from './subscription-state.js';

/** Whoever takes the messages of a subscriber. */
export interface Reader {
  /** Something has changed: there may be messages to take, or the attachment or the subscription may be over. */
  wake(): void;
  settled(entry: AckEntry, verdict: Verdict): void;
  /** Whether it is waiting for a message right now. */
  readonly waiting: boolean;
}

/** The client's subscriptions, as one of them sees them. */
export interface Registry {
  /** Its state or its place has changed. */
  changed(subscriber: Subscriber): void;
  /** Whether DISCONNECT is about to follow. */
  readonly disconnecting: boolean;
}

/** Where a subscriber stands with the broker. The same id must not be subscribed again while it is leaving. */
type Place =
  | { readonly at: 'none'; readonly attachment?: undefined }
  | { readonly at: 'attached'; readonly attachment: Attachment }
  | { readonly at: 'leaving'; readonly attachment: Attachment; readonly done: Promise<void> };

const NOWHERE: Place = { at: 'none' };

export class Subscriber {
  readonly spec: SubscriptionSpec;
  readonly inbox: Inbox;
  /** Handlers and copies in progress. */
  readonly work = new PendingWork();
  readonly signals = new Signals();
  readonly #context: SubscribingContext;
  readonly #registry: Registry;
  readonly #stalls: StallWatch;
  readonly #end = deferred<Error | undefined>();
  /** Resolves when a `close()` has run out of time, which ends the wait of every other. */
  readonly #outOfTime = deferred();
  #reader: Reader = { wake: ignore, settled: ignore, waiting: false };
  #state: SubscriptionState = 'opening';
  #place = NOWHERE;
  #error: Error | undefined;
  /** SUBSCRIBE headers that override the user's, to resume a stream. */
  #position: OutgoingHeaders | undefined;

  constructor(context: SubscribingContext, spec: SubscriptionSpec, registry: Registry) {
    this.#context = spec.report ? { ...context, report: spec.report } : context;
    this.spec = spec;
    this.inbox = new Inbox(context);
    this.#registry = registry;
    this.#stalls = new StallWatch(this.#context, {
      stalled: (transition) => this.#stall(transition),
      readerWaiting: () => this.#reader.waiting,
    });
  }

  get state(): SubscriptionState {
    return this.#state;
  }

  /** Why it ends, unless the user asked for that. */
  get error(): Error | undefined {
    return this.#error;
  }

  /** Resolves when it is over, with that error. */
  get closed(): Promise<Error | undefined> {
    return this.#end.promise;
  }

  /** Whether no more messages will be added. */
  get ended(): boolean {
    return this.#state === 'draining' || this.#state === 'closed';
  }

  /** Whether it wants a SUBSCRIBE written. */
  get due(): boolean {
    return (this.#state === 'opening' || this.#state === 'resubscribing') && this.#place.at === 'none';
  }

  /** The attachment that it takes messages from. With `auto`, that lasts until the broker has answered UNSUBSCRIBE. */
  get attachment(): Attachment | undefined {
    const { attachment } = this.#place;
    return attachment?.ledger.closed ? undefined : attachment;
  }

  /** While it is giving unread messages back: resolves when the broker has them. */
  get givenBack(): Promise<void> | undefined {
    const place = this.#place;
    return place.at === 'leaving' && place.attachment.mustGiveBack ? place.done : undefined;
  }

  readBy(reader: Reader): void {
    this.#reader = reader;
  }

  /** Returns whether the transition applies in the present state. */
  move(transition: Transition): boolean {
    const next = nextState(this.#state, transition);
    if (!next) return false;
    this.#state = next;
    this.#registry.changed(this);
    return true;
  }

  report(error: unknown): void {
    this.#context.report(error);
  }

  /** A new connection has named its user. Drops the unread messages, and ends the retries, of one who has left. */
  checkUser(): void {
    this.inbox.drop(({ attachment }) => attachment.userHasLeft);
    platform.later(() => this.#reader.wake());
  }

  /** Writes SUBSCRIBE at once, and resolves on its receipt. `destination` stands in for the user's. */
  async attach(connection: Connection, destination = this.spec.destination): Promise<void> {
    const { streams } = connection.dialect.subscriptions;
    const terms = subscribeTerms(connection, this.spec, { ...(streams && this.#position), destination });
    const attachment: Attachment = new Attachment(connection, terms, {
      work: this.work,
      signals: this.signals,
      context: this.#context,
      settled: (entry, verdict) => this.#settled(attachment, entry, verdict),
      putBack: (...message) => this.#putBack(new Delivery(...message)),
    });
    const accepted = attachment.subscribe(
      { timeout: this.#context.receiptTimeout },
      this.#state === 'opening',
    );
    this.#place = { at: 'attached', attachment };
    this.#position ??= streams?.start(terms.headers, Date.now());
    this.inbox.set({ windowed: !!terms.window });
    return accepted;
  }

  /** The broker has forgotten the subscription: it has refused or cancelled it, or the connection is gone. */
  detach(): void {
    const { attachment } = this.#place;
    this.#place = NOWHERE;
    if (attachment) this.#letGo(attachment);
  }

  /** Forgets the stream position if the broker's text complains of it. Returns whether it did. */
  forgetPositionIn(text: string): boolean {
    const named = Object.keys(this.#position ?? {}).some((name) => text.includes(name));
    if (named) this.#position = undefined;
    return named;
  }

  add(frame: Frame, weight: number): void {
    const { attachment, inbox } = this;
    if (!attachment) return;
    const entry = attachment.receive(frame, weight);
    if (this.ended) return;
    if (attachment.windowIgnored) inbox.set({ windowed: false });
    const copy = inbox.size > DEEP && frame.body.length < LARGE;
    const delivery = new Delivery(copy ? { ...frame, body: frame.body.slice() } : frame, attachment, entry);
    if (this.spec.batch) delivery.arrivedAt = this.#context.clock.now();
    inbox.add(delivery);
    if (inbox.paused) this.#boundPaused();
  }

  /** Tells the reader of the messages that were added. */
  dispatch(): void {
    this.#reader.wake();
  }

  /** The reader has nothing to work on. */
  readerWaits(): void {
    if (!this.inbox.paused && this.attachment) this.#stalls.readerWaits(this.attachment);
  }

  /** A message has been held. */
  checkHeld(): void {
    if (this.attachment) this.#stalls.checkHeld(this.attachment);
  }

  pause(): void {
    this.inbox.set({ paused: true });
    this.#stalls.reset();
    this.#boundPaused();
  }

  resume(): void {
    this.inbox.set({ paused: false });
    platform.later(() => this.#reader.wake());
    this.move('resume');
  }

  /** The first step of closing: stops dispatch, and drops the unread messages. */
  stop(error?: Error): void {
    if (!this.ended) this.#error = error;
    this.move('close');
    this.inbox.drop(() => true);
    // With `auto`, whatever the broker sent from now on would be lost, so it is told at once.
    if (this.attachment?.ledger.mode === 'auto') this.#leave();
    this.#reader.wake();
  }

  /** Lets the work in hand finish and be acknowledged, then unsubscribes. */
  async close(options: WaitOptions = {}): Promise<void> {
    const limits = limitsOf(options, CLOSE_TIMEOUT);
    if (this.#state !== 'closed')
      this.#context.log.api?.({ destination: this.spec.destination }, 'unsubscribe');
    this.stop();
    const drained = Promise.race([this.#drain(), this.#outOfTime.promise]);
    await within(this.#context.clock, limits, drained).catch(() => this.#outOfTime.resolve());
    this.signals.stopWaiting();
    this.end();
  }

  /** It is over. Its reader can still take the unread messages that the broker will not deliver again. */
  end(error?: Error): void {
    if (!this.ended) this.#error = error;
    // Until the broker has accepted it, it has no reader.
    if (this.#state === 'opening') this.inbox.drop(() => true);
    this.#leave();
    this.move('end');
    this.#end.resolve(this.#error);
    this.#reader.wake();
  }

  async #drain(): Promise<void> {
    await this.work.idle();
    await this.attachment?.quiet();
    await this.#leave();
  }

  /** Unsubscribes, unless it has done so, and resolves when the broker has answered. It never rejects. */
  async #leave(): Promise<void> {
    if (this.#place.at === 'attached') {
      const { attachment } = this.#place;
      const done = attachment
        .leave({ timeout: this.#context.receiptTimeout }, this.#registry.disconnecting, !!this.inbox.order)
        .catch((error) => error?.code === 'BROKER_ERROR' && this.#context.report(error))
        .then(() => {
          if (this.#place.attachment !== attachment) return;
          this.detach();
          this.#registry.changed(this);
        });
      this.#place = { at: 'leaving', attachment, done };
      // What an `auto` subscription is sent until the broker answers will not come again, so it is still taken in.
      if (attachment.ledger.mode !== 'auto') this.#letGo(attachment);
    }
    if (this.#place.at === 'leaving') await this.#place.done;
  }

  /** Its messages can no longer be acknowledged. Those that the broker will deliver again are dropped here. */
  #letGo(attachment: Attachment): void {
    if (attachment.ledger.closed) return;
    this.#position = attachment.streamPosition ?? this.#position;
    this.#stalls.reset();
    attachment.ledger.close();
    this.inbox.drop((delivery) => delivery.comesAgain);
    // Their listeners are the user's code, which must not run in the middle of this.
    microtask(() => this.signals.reviewAll());
    platform.later(() => this.#reader.wake());
  }

  #settled(attachment: Attachment, entry: AckEntry, verdict: Verdict): void {
    this.#stalls.reset();
    if (this.#state === 'stalled' && !attachment.windowFull) this.move('progress');
    this.#reader.settled(entry, verdict);
    this.signals.review(entry);
    if (attachment.ledger.held > 0) this.#stalls.checkHeld(attachment);
  }

  #stall(transition: 'stall' | 'park'): boolean {
    if (!this.move(transition)) return false;
    if (transition === 'park') this.#leave();
    return true;
  }

  #putBack(delivery: Delivery): void {
    if (this.ended) return;
    if (this.spec.batch) delivery.arrivedAt = this.#context.clock.now();
    this.inbox.add(delivery);
    platform.later(() => this.#reader.wake());
  }

  /** Stopping the socket would stop every consumer, so a paused one that no window bounds unsubscribes. */
  #boundPaused(): void {
    const { attachment, inbox } = this;
    const overflows =
      inbox.bytes > this.#context.backlog.limit / 2 && inbox.size > (attachment?.window?.messages ?? 0);
    if (!attachment || !overflows || !this.move('overflow')) return;
    this.#leave();
    if (attachment.missesNothingIfLeft) return;
    const problem = `The paused subscription to ${quote(this.spec.destination)} has filled its buffer (buffers.inbound)`;
    this.#context.report(
      new StompError('BUFFER_FULL', `${problem}, and may miss messages until it is resumed`),
    );
  }
}
