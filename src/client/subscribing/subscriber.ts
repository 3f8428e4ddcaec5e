// A subscriber is one subscription, and it lasts across reconnects. Two values describe it: `state`, which
// follows the table in `subscription-state.ts`, and its `Place`, which says whether it is subscribed on the
// broker. `Resubscriber` decides when it writes SUBSCRIBE. Whether it is paused is kept in its inbox, so a
// pause is not affected by changes to those two values.
//
// It ends in one of two ways. `close()` stops dispatch, waits for running handlers and their ACKs, and then
// unsubscribes through `Attachment.leave()`. `end()` unsubscribes without waiting for anything.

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
import { COPY_BODIES_ABOVE, Inbox } from './inbox.js';
import { Signals } from './signals.js';
import { StallWatch } from './stall-watch.js';
import { type SubscriptionSpec, subscribeTerms } from './subscribe-frame.js';
import { nextState, type SubscriptionState, type Transition } from './subscription-state.js';

/**
 * Takes the messages of a subscriber. It is a handler's dispatcher, or a `Subscription` that the user reads.
 */
export interface Reader {
  /** Called when there may be messages to take, or when the attachment or the subscription may have ended. */
  wake(): void;
  settled(entry: AckEntry, verdict: Verdict): void;
  /** Whether it is waiting for a message right now. */
  readonly waiting: boolean;
}

/** The parts of `Subscriptions` that a subscriber uses. */
export interface Registry {
  /** Called when the subscriber's `state` or `Place` has changed. */
  changed(subscriber: Subscriber): void;
  /** Whether DISCONNECT is about to follow. */
  readonly disconnecting: boolean;
}

/**
 * Whether a subscriber is subscribed on the broker. `leaving` means that it is unsubscribing and the broker
 * has not answered yet. Until then, no SUBSCRIBE with the same id may be written.
 */
type Place =
  | { readonly at: 'none'; readonly attachment?: undefined }
  | { readonly at: 'attached'; readonly attachment: Attachment }
  | { readonly at: 'leaving'; readonly attachment: Attachment; readonly done: Promise<void> };

const NOWHERE: Place = { at: 'none' };

export class Subscriber {
  readonly spec: SubscriptionSpec;
  readonly inbox: Inbox;
  /**
   * The work that `close()` waits for, such as running handlers and dead letters that are being published.
   */
  readonly work = new PendingWork();
  readonly signals = new Signals();
  readonly #context: SubscribingContext;
  readonly #registry: Registry;
  readonly #stalls: StallWatch;
  readonly #end = deferred<Error | undefined>();
  /** Resolves when one call of `close()` runs out of time. All other calls then stop waiting too. */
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

  /** The error that ended the subscription. Undefined if the user closed it. */
  get error(): Error | undefined {
    return this.#error;
  }

  /** Resolves with `error` when the subscription has closed. */
  get closed(): Promise<Error | undefined> {
    return this.#end.promise;
  }

  /** Whether no more messages will be added. */
  get ended(): boolean {
    return this.#state === 'draining' || this.#state === 'closed';
  }

  /** Whether a SUBSCRIBE needs to be written for this subscriber. */
  get due(): boolean {
    return (this.#state === 'opening' || this.#state === 'resubscribing') && this.#place.at === 'none';
  }

  /**
   * The attachment that messages are accepted from. With ack `auto`, it stays available until the broker has
   * answered UNSUBSCRIBE.
   */
  get attachment(): Attachment | undefined {
    const { attachment } = this.#place;
    return attachment?.ledger.closed ? undefined : attachment;
  }

  /**
   * Resolves when the subscriber has unsubscribed and NACKed its unacknowledged messages, as RabbitMQ needs.
   * Undefined unless that is in progress.
   */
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

  /**
   * Call when a new connection has identified its user. If the user has changed, this drops the previous
   * user's unread messages. It also wakes the reader, which stops retrying that user's messages.
   */
  checkUser(): void {
    this.inbox.drop(({ attachment }) => attachment.userHasLeft);
    platform.later(() => this.#reader.wake());
  }

  /** Writes SUBSCRIBE at once, and resolves on its receipt. `destination` replaces the one in `spec`. */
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

  /**
   * Call when the broker no longer has the subscription, as after a refusal, a cancellation or a lost
   * connection.
   */
  detach(): void {
    const { attachment } = this.#place;
    this.#place = NOWHERE;
    if (attachment) this.#closeAttachment(attachment);
  }

  /** Forgets the stream position if the `text` of an ERROR mentions its header. Returns whether it did. */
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
    const copy = inbox.size > COPY_BODIES_ABOVE && frame.body.length < LARGE;
    const delivery = new Delivery(copy ? { ...frame, body: frame.body.slice() } : frame, attachment, entry);
    if (this.spec.batch) delivery.arrivedAt = this.#context.clock.now();
    inbox.add(delivery);
    if (inbox.paused) this.#boundPaused();
  }

  /** Call after messages have been added. */
  dispatch(): void {
    this.#reader.wake();
  }

  /** Call when the reader has no message to work on, to check for a stall. */
  readerWaits(): void {
    if (!this.inbox.paused && this.attachment) this.#stalls.readerWaits(this.attachment);
  }

  /** Call when a message has been held (left unacknowledged on purpose), to check for a stall. */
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
    // With ack `auto`, any message that the broker sent from now on would be lost, so unsubscribe at once.
    if (this.attachment?.ledger.mode === 'auto') this.#leave();
    this.#reader.wake();
  }

  /** Waits for running handlers to finish and for their messages to be acknowledged, then unsubscribes. */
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

  /**
   * Ends the subscription at once. The reader can still take the unread messages that the broker will not
   * redeliver.
   */
  end(error?: Error): void {
    if (!this.ended) this.#error = error;
    // A subscription that the broker never accepted has no reader, so nobody would take these messages.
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
      // With ack `auto`, the broker will not redeliver the messages that it sends before it answers
      // UNSUBSCRIBE. So in that mode the attachment stays open to receive them.
      if (attachment.ledger.mode !== 'auto') this.#closeAttachment(attachment);
    }
    if (this.#place.at === 'leaving') await this.#place.done;
  }

  /**
   * Closes the attachment's ledger, so its messages can no longer be acknowledged, and drops the unread
   * messages that the broker will redeliver.
   */
  #closeAttachment(attachment: Attachment): void {
    if (attachment.ledger.closed) return;
    this.#position = attachment.streamPosition ?? this.#position;
    this.#stalls.reset();
    attachment.ledger.close();
    this.inbox.drop((delivery) => delivery.comesAgain);
    // Aborting a signal calls the user's listeners, which must not run in the middle of this state change.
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

  /**
   * Unsubscribes a paused subscription whose unread messages exceed both half of `buffers.inbound` and its
   * prefetch window, if it has one. Pausing the socket instead would stop every other consumer too.
   */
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
