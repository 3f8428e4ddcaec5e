// Acts on the ERROR frames of one connection. The dialect says what each means. This file then fails the frame that
// was refused, or ends the subscription that was cancelled, and keeps new frames back while the broker may be closing.

import type { Answer, Dialect } from '../../brokers/dialect.js';
import { type Refusal, readError } from '../../brokers/reading.js';
import { quote, type StompError } from '../../protocol/errors.js';
import type { Frame, FrameHeaders } from '../../protocol/frame.js';
import { brokerError, type Redact } from '../../protocol/redaction.js';
import { type BlameFinder, CLOSES_WITHIN } from './blame.js';
import { NO_BLAME } from './ending.js';
import type { Exchanges } from './exchanges.js';
import type { QueueArguments } from './queue-arguments.js';
import type { Receipts } from './receipts.js';

/** The connection, as far as its ERRORs concern it. */
interface Line {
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

/** What they tell the connection's owner. */
interface Listening {
  cancelled?(subscription: string, error: StompError): void;
  report?(error: unknown): void;
}

export class ErrorFrames {
  readonly #line: Line;
  readonly #blame: BlameFinder;
  readonly #owner: () => Listening;
  /** Set after an ERROR, until the broker has closed the connection or has shown that it will not. */
  #mayClose: Promise<void> | undefined;

  constructor(line: Line, blame: BlameFinder, owner: () => Listening) {
    this.#line = line;
    this.#blame = blame;
    this.#owner = owner;
  }

  /** `previous` is the last message that came. If the ERROR stands in for a message, this returns that one's headers. */
  hear(frame: Frame, previous: FrameHeaders | undefined): FrameHeaders | undefined {
    const { dialect, info, redact, closing } = this.#line;
    const reading = readError(dialect, frame, previous, info.session);
    const errorFor = (what: string): StompError => brokerError('BROKER_ERROR', what, frame, redact);
    if (reading.kind !== 'cancelled') this.#holdIfClosing(reading.survives);
    if (reading.kind === 'expected') return reading.undelivered;
    this.#blame.noteError(NO_BLAME);
    if (reading.kind === 'refusal') this.#refuse(reading, errorFor);
    else if (reading.kind === 'cancelled')
      this.#cancel(reading.subscription, errorFor('The broker ended a subscription'));
    // Spring's relay answers DISCONNECT with an ERROR that reads like an outage.
    else if (!closing) this.#doubtAll(errorFor('The broker sent an error'));
    return undefined;
  }

  #cancel(subscription: string | undefined, error: StompError): void {
    if (subscription !== undefined) {
      this.#owner().cancelled?.(subscription, error);
      return;
    }
    // The broker does not say which. On a new connection all subscribe again, and the one that it ended is refused.
    this.#line.close({ error });
    this.#owner().report?.(error);
  }

  /** Fails the frame that the broker has refused. If no pending frame fits, it is an `error` event. */
  #refuse(refusal: Refusal, errorFor: (what: string) => StompError): void {
    const { receipts, queueArguments, redact } = this.#line;
    const taught = !!refusal.queueArgument && queueArguments.learn(refusal.queueArgument);
    const refused = receipts.withdrawRefused(refusal);
    if (refused) {
      const { command, headers } = refused.frame;
      const place = headers?.destination ? ` to ${quote(redact(`${headers.destination}`))}` : '';
      const error = errorFor(`The broker refused ${command}${place}`);
      this.#blame.noteError({ kind: 'refused', frame: refused.frame, error, fits: refusal.fits, taught });
      refused.refused(error);
      return;
    }
    const error = errorFor('The broker sent an error');
    this.#blame.noteUnnamedRefusal(refusal);
    if (refusal.receipt !== undefined) this.#owner().report?.(error);
    else {
      if (receipts.awaitsSubscribe) this.#distrustSubscribes();
      this.#doubtAll(error);
    }
  }

  /** RabbitMQ refuses a SUBSCRIBE with an ERROR, then its RECEIPT, then a close. So a receipt counts only if no close follows. */
  async #distrustSubscribes(): Promise<void> {
    const believe = this.#line.receipts.deferSubscribes();
    await this.#holdIfClosing('unknown');
    if (this.#line.open) believe();
  }

  #doubtAll(error: StompError): void {
    if (!this.#line.dialect.errors.namesReceipts) this.#line.receipts.doubtAll(error);
    this.#owner().report?.(error);
  }

  /** Holds the connection until the broker has closed it or has shown that it will not. */
  async #holdIfClosing(survives: Answer): Promise<void> {
    const line = this.#line;
    if (survives === 'yes') return;
    this.#blame.noteFatalError();
    if (!line.open) return;
    this.#mayClose ??= line.hold(() =>
      survives === 'no'
        ? line.endsWithin(CLOSES_WITHIN)
        : line.exchanges.roundTrip({ timeout: CLOSES_WITHIN }),
    );
    await this.#mayClose;
    this.#mayClose = undefined;
  }
}
