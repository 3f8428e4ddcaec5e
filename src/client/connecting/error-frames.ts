// Acts on the ERROR frames of one connection. The dialect says what each means. This file then fails the
// frame that was refused, or ends the subscription that was cancelled, and keeps new frames back while the
// broker may be closing.

import type { Answer, Dialect } from '../../brokers/dialect.js';
import { type Refusal, readError } from '../../brokers/reading.js';
import { quote, type StompError } from '../../protocol/errors.js';
import type { Frame, FrameHeaders, OutgoingFrame } from '../../protocol/frame.js';
import { brokerError, brokerText, type Redact } from '../../protocol/redaction.js';
import { type BlameFinder, CLOSES_WITHIN } from './blame.js';
import { NO_BLAME } from './ending.js';
import type { Exchanges } from './exchanges.js';
import type { QueueArguments } from './queue-arguments.js';
import type { Receipts } from './receipts.js';
import { SendFailure } from './send-failure.js';

/** The part of `Connection` that `ErrorFrames` uses. */
interface ConnectionView {
  readonly open: boolean;
  readonly closing: boolean;
  readonly info: { readonly session?: string };
  readonly dialect: Dialect;
  readonly receipts: Receipts;
  readonly exchanges: Exchanges;
  readonly queueArguments: QueueArguments;
  readonly redact: Redact;
  hold(work: () => Promise<unknown>): Promise<void>;
  endsWithin(timeout: number): Promise<void>;
  close(options: { error: StompError }): Promise<void>;
}

/** The callbacks of the connection's owner that `ErrorFrames` calls. */
interface OwnerCallbacks {
  cancelled?(subscription: string, error: StompError): void;
  report?(error: unknown): void;
}

export class ErrorFrames {
  readonly #connection: ConnectionView;
  readonly #blame: BlameFinder;
  readonly #owner: () => OwnerCallbacks;
  /** Set after an ERROR, until the broker has closed the connection or has shown that it will not. */
  #mayClose: Promise<void> | undefined;
  /**
   * The previous ERROR, if it matched no pending frame, together with the latest receipt id at that time.
   * Until another frame awaits a receipt, a repeat of that ERROR cannot match either, and is only reported.
   * While RabbitMQ closes a connection, it sends hundreds of equal ERRORs, and searching all pending frames
   * for each would block the event loop.
   */
  #lastUnmatched: string | undefined;

  constructor(connection: ConnectionView, blame: BlameFinder, owner: () => OwnerCallbacks) {
    this.#connection = connection;
    this.#blame = blame;
    this.#owner = owner;
  }

  /**
   * Handles one ERROR. `previous` has the headers of the last MESSAGE. If the broker sent the ERROR in place
   * of a message that it could not deliver, this returns the headers of that message.
   */
  hear(frame: Frame, previous: FrameHeaders | undefined): FrameHeaders | undefined {
    const { dialect, info, receipts, redact, closing } = this.#connection;
    const reading = readError(dialect, frame, previous, info.session);
    const errorFor = (what: string): StompError => brokerError('BROKER_ERROR', what, frame, redact);
    if (reading.kind === 'refusal' && this.#mayClose && dialect.errors.namesReceipts) {
      this.#refuseAsBystander(reading, errorFor);
      return undefined;
    }
    if (reading.kind !== 'cancelled') this.#holdIfClosing(reading.survives);
    if (reading.kind === 'expected') return reading.undelivered;
    const signature = JSON.stringify([frame.headers, brokerText(frame), receipts.lastId]);
    if (signature === this.#lastUnmatched) {
      this.#owner().report?.(errorFor('The broker sent an error'));
      return undefined;
    }
    this.#lastUnmatched = undefined;
    this.#blame.noteError(NO_BLAME);
    if (reading.kind === 'refusal') {
      const matched = this.#refuse(reading, errorFor);
      if (!matched) this.#lastUnmatched = signature;
    } else if (reading.kind === 'cancelled')
      this.#cancel(reading.subscription, errorFor('The broker ended a subscription'));
    // Spring's relay answers DISCONNECT with an ERROR that looks like an outage, so ignore it when closing.
    else if (!closing) this.#doubtAll(errorFor('The broker sent an error'));
    return undefined;
  }

  /**
   * While Artemis closes a connection over one frame, it can fail the sound frames behind it, with ERRORs of
   * their own. The first ERROR keeps the blame, and the job behind such a frame is not held responsible.
   */
  #refuseAsBystander(refusal: Refusal, errorFor: (what: string) => StompError): void {
    const { receipts } = this.#connection;
    // A SUBSCRIBE is left pending, so that it is written again on the next connection.
    if (!refusal.receipt && receipts.awaitsSubscribe) return;
    const refused = receipts.withdrawRefused(refusal);
    if (refused) refused.refused(new SendFailure('bystander', errorFor(this.#titleOf(refused.frame))));
    else this.#owner().report?.(errorFor('The broker sent an error'));
  }

  #titleOf({ command, headers }: OutgoingFrame): string {
    const place = headers?.destination
      ? ` to ${quote(this.#connection.redact(`${headers.destination}`))}`
      : '';
    return `The broker refused ${command}${place}`;
  }

  #cancel(subscription: string | undefined, error: StompError): void {
    if (subscription !== undefined) {
      this.#owner().cancelled?.(subscription, error);
      return;
    }
    // The broker does not say which subscription it ended, so close the connection. After the reconnect every
    // subscription is made again, and the broker's refusal of one SUBSCRIBE shows which it was.
    this.#connection.close({ error });
    this.#owner().report?.(error);
  }

  /**
   * Fails the frame that the broker refused, and returns true. If no pending frame matches, it emits an
   * `error` event, and returns false.
   */
  #refuse(refusal: Refusal, errorFor: (what: string) => StompError): boolean {
    const { receipts, queueArguments } = this.#connection;
    const namedQueueArgument = !!refusal.queueArgument && queueArguments.learn(refusal.queueArgument);
    const refused = receipts.withdrawRefused(refusal);
    if (refused) {
      const error = errorFor(this.#titleOf(refused.frame));
      this.#blame.noteError({
        kind: 'refused',
        frame: refused.frame,
        error,
        fits: refusal.fits,
        namedQueueArgument,
      });
      refused.refused(error);
      return true;
    }
    const error = errorFor('The broker sent an error');
    this.#blame.noteUnnamedRefusal(refusal);
    if (refusal.receipt !== undefined) this.#owner().report?.(error);
    else {
      if (receipts.awaitsSubscribe) this.#distrustSubscribes();
      this.#doubtAll(error);
    }
    return false;
  }

  /**
   * RabbitMQ refuses a SUBSCRIBE by sending an ERROR, then the RECEIPT, and then closing the connection. So
   * after an ERROR, the receipt of a SUBSCRIBE means success only if the connection stays open.
   */
  async #distrustSubscribes(): Promise<void> {
    const believe = this.#connection.receipts.deferSubscribes();
    await this.#holdIfClosing('unknown');
    if (this.#connection.open) believe();
  }

  #doubtAll(error: StompError): void {
    if (!this.#connection.dialect.errors.namesReceipts) this.#connection.receipts.doubtAll(error);
    this.#owner().report?.(error);
  }

  /** Keeps new frames back until the broker has closed the connection or has shown that it will not. */
  async #holdIfClosing(survives: Answer): Promise<void> {
    const connection = this.#connection;
    if (survives === 'yes') return;
    this.#blame.noteFatalError();
    if (!connection.open) return;
    this.#mayClose ??= connection.hold(() =>
      survives === 'no'
        ? connection.endsWithin(CLOSES_WITHIN)
        : connection.exchanges.roundTrip({ timeout: CLOSES_WITHIN }),
    );
    await this.#mayClose;
    this.#mayClose = undefined;
  }
}
