import { quote, StompError, toError } from '../../protocol/errors.js';
import { BACKOFF_RULES, type BackoffOptions, backoffDelay } from '../../support/backoff.js';
import { ignore, isPromise } from '../../support/guarded.js';
import {
  either,
  memberProblem,
  object,
  oneOf,
  type Rule,
  type Rules,
  shape,
  whole,
  word,
} from '../../support/option-rules.js';
import { platform } from '../../support/platform.js';
import { TimeSlice } from '../../support/time-slice.js';
import { Wait } from '../../support/wait.js';
import type { AckEntry, AckLedger } from './ack-ledger.js';
import type { ClientContext } from './context.js';
import { deadLetter } from './dead-letter.js';
import { type Delivery, isOurs, redelivers, wasTransferred } from './delivery.js';
import type { Inbox, Reader } from './inbox.js';
import type { Message } from './message.js';
import { ReceivedMessage } from './received-message.js';
import { SUBSCRIBE_RULES, type SubscribeOptions } from './subscribe-frame.js';

/** Works on one message. Returning, or resolving, acknowledges it. */
export type Handler = (message: Message) => unknown;

/** The options of `consume()`. */
export interface ConsumeOptions extends SubscribeOptions {
  /** Handlers that may run at once. Default 1, which keeps the order. */
  concurrency?: number;
  /** Further calls of a handler that throws. Default 0. */
  retries?: number;
  /** The delays between those calls. */
  backoff?: BackoffOptions;
  /**
   * What becomes of a message after its last failure, which is also an `error` event. The default,
   * `hold`, leaves it unacknowledged so that the broker keeps it. `reject` leaves it to the broker's own
   * dead-lettering. `disconnect` drains and closes the client.
   */
  onFailure?: 'hold' | 'nack' | 'reject' | 'disconnect' | { deadLetter: string };
}

const deadLetterPolicy: Rule = (value, name) => {
  if (object(value, name)) return '{ deadLetter }';
  const policy = value as { deadLetter?: string };
  return memberProblem(policy, { deadLetter: word }, `${name}.`) || (!policy.deadLetter && '{ deadLetter }');
};

export const CONSUME_RULES: Rules<ConsumeOptions> = {
  ...SUBSCRIBE_RULES,
  concurrency: whole(1),
  retries: whole(0),
  backoff: shape(BACKOFF_RULES),
  onFailure: either(oneOf('hold', 'nack', 'reject', 'disconnect'), deadLetterPolicy),
};

/** Runs a handler over the messages of an inbox, and settles each by the outcome. */
export class Dispatcher implements Reader {
  readonly #context: ClientContext;
  readonly #inbox: Inbox;
  readonly #handler: Handler;
  readonly #options: ConsumeOptions;
  readonly #concurrency: number;
  readonly #slice = new TimeSlice();
  /** Ends the pauses between retries. */
  readonly #stopping = new AbortController();
  #running = 0;
  #looping = true;
  #warnedOf: AckLedger | undefined;

  constructor(context: ClientContext, inbox: Inbox, handler: Handler, options: ConsumeOptions) {
    this.#context = context;
    this.#inbox = inbox;
    this.#handler = handler;
    this.#options = { ...options };
    this.#concurrency = options.concurrency ?? 1;
    inbox.closed.then((error) => error && context.report(error));
    // The caller of `consume()` gets its consumer before the handler first runs.
    platform.later(this.#resume);
  }

  wake(): void {
    if (this.#inbox.ended) this.#stopping.abort();
    if (!this.#looping) this.#resume();
  }

  settled(_entry: AckEntry, ledger: AckLedger): void {
    if (ledger.held > 0) this.#warnIfStuck(ledger);
  }

  readonly #resume = (): void => {
    this.#slice.restart();
    this.#loop();
  };

  #loop(): void {
    this.#looping = true;
    while (this.#running < this.#concurrency && this.#inbox.size > 0) {
      if (this.#slice.spent) {
        platform.later(this.#resume);
        return;
      }
      const delivery = this.#inbox.take();
      if (delivery) this.#run(delivery);
    }
    this.#looping = false;
  }

  /** A handler that returns no promise costs none. */
  #run(delivery: Delivery): void {
    const message = new ReceivedMessage(delivery);
    let result: unknown;
    try {
      result = this.#handler(message);
      if (!isPromise(result)) {
        message.ack();
        return;
      }
    } catch (error) {
      result = Promise.reject(error);
    }
    this.#running++;
    this.#inbox.work.enter();
    Promise.resolve(result).then(
      () => this.#acknowledge(message),
      (error) => this.#recover(delivery, message, error).catch(this.#context.report).then(this.#free),
    );
  }

  #acknowledge(message: Message): void {
    try {
      message.ack();
    } catch (error) {
      this.#context.report(error, message);
    }
    this.#free();
  }

  readonly #free = (): void => {
    this.#running--;
    this.#inbox.work.leave();
    if (!this.#looping) this.#loop();
  };

  async #recover(delivery: Delivery, message: Message, firstError: unknown): Promise<void> {
    const { retries = 0, backoff } = this.#options;
    const stillOurs = (): boolean => isOurs(delivery) && !wasTransferred(delivery);
    let error = firstError;
    for (let attempt = 1; attempt <= retries && stillOurs(); attempt++) {
      await this.#pause(backoffDelay(attempt, backoff));
      // It has not had all its tries, so it is left for the broker to deliver again.
      if (!stillOurs() || (this.#inbox.ended && redelivers(delivery.origin, message.headers) === 'yes'))
        return this.#context.report(error, message);
      if (this.#inbox.ended) break;
      try {
        await this.#handler(message);
        return void message.ack();
      } catch (nextError) {
        error = nextError;
      }
    }
    await this.#giveUp(delivery, message, error);
  }

  async #pause(timeout: number): Promise<void> {
    const { signal } = this.#stopping;
    if (!signal.aborted)
      await new Wait(this.#context.clock, { timeout, signal }, ignore).promise.catch(ignore);
  }

  async #giveUp(delivery: Delivery, message: Message, error: unknown): Promise<void> {
    const { onFailure } = this.#options;
    const { report, shutDown } = this.#context;
    const { origin, entry } = delivery;
    report(error, message);
    try {
      entry.fatal = onFailure === 'disconnect';
      if (onFailure === 'disconnect') shutDown(toError(error));
      else if (onFailure === 'nack') message.nack();
      else if (onFailure === 'reject') message.nack({ requeue: false });
      else if (typeof onFailure === 'object')
        await deadLetter(delivery, message, onFailure.deadLetter, error);
    } catch (failure) {
      report(failure, message);
    }
    origin.ledger.hold(entry);
    this.settled(entry, origin.ledger);
  }

  #warnIfStuck(ledger: AckLedger): void {
    const { prefetch, spec } = this.#inbox;
    if (!prefetch || ledger === this.#warnedOf || !ledger.stuck) return;
    const { unsettled } = ledger;
    const windowBytes = ledger.connection.dialect.subscriptions.prefetchBytes?.(prefetch);
    const bytes = unsettled.reduce((sum, { weight }) => sum + weight, 0);
    if (windowBytes === undefined ? unsettled.length < prefetch : bytes < windowBytes) return;
    this.#warnedOf = ledger;
    const problem = `Held messages fill the prefetch window of ${quote(spec.destination)}, so no more will come`;
    this.#context.report(new StompError('BUFFER_FULL', `${problem}: fix the handler, or set onFailure`));
  }
}
