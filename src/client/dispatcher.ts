import { ignore, isPromise } from '../actors/guarded.js';
import { either, oneOf, type Rules, shape, whole, word } from '../actors/option-rules.js';
import { TimeSlice } from '../actors/time-slice.js';
import { quote, StompError } from '../protocol/errors.js';
import { platform } from '../transport/platform.js';
import type { AckLedger } from './ack-ledger.js';
import { BACKOFF_RULES, type BackoffOptions, backoffDelay } from './backoff.js';
import { deadLetter } from './copies.js';
import type { Core } from './core.js';
import { toError } from './events.js';
import type { Inbox, Reader } from './inbox.js';
import { Delivery, type Message } from './message.js';
import { SUBSCRIBE_RULES, type SubscribeOptions } from './subscribe-frame.js';
import { Wait } from './wait.js';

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
   * `hold`, leaves it unacknowledged so that the broker keeps it. `disconnect` drains and closes the client.
   */
  onFailure?: 'hold' | 'nack' | 'disconnect' | { deadLetter: string };
}

const deadLetterPolicy = shape({ deadLetter: word });

export const CONSUME_RULES: Rules<ConsumeOptions> = {
  ...SUBSCRIBE_RULES,
  concurrency: whole(1),
  retries: whole(0),
  backoff: shape(BACKOFF_RULES),
  onFailure: either(
    oneOf('hold', 'nack', 'disconnect'),
    (value, name) =>
      (deadLetterPolicy(value, name) || !(value as { deadLetter?: string }).deadLetter) && '{ deadLetter }',
  ),
};

/** Runs a handler over the messages of an inbox, and settles each by the outcome. */
export class Dispatcher implements Reader {
  readonly #core: Core;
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

  constructor(core: Core, inbox: Inbox, handler: Handler, options: ConsumeOptions) {
    this.#core = core;
    this.#inbox = inbox;
    this.#handler = handler;
    this.#options = { ...options };
    this.#concurrency = options.concurrency ?? 1;
    inbox.closed.then((error) => error && core.report(error));
    // The caller of `consume()` gets its consumer before the handler first runs.
    platform.later(this.#resume);
  }

  wake(): void {
    if (this.#inbox.ended) this.#stopping.abort();
    if (!this.#looping) this.#resume();
  }

  settled(message: Message): void {
    const { ledger } = Delivery.originOf(message);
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
      const message = this.#inbox.take();
      if (message) this.#run(message);
    }
    this.#looping = false;
  }

  /** A handler that returns no promise costs none. */
  #run(message: Message): void {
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
      (error) => this.#recover(message, error).catch(this.#core.report).then(this.#free),
    );
  }

  #acknowledge(message: Message): void {
    try {
      message.ack();
    } catch (error) {
      this.#core.report(error, message);
    }
    this.#free();
  }

  readonly #free = (): void => {
    this.#running--;
    this.#inbox.work.leave();
    if (!this.#looping) this.#loop();
  };

  async #recover(message: Message, firstError: unknown): Promise<void> {
    const { retries = 0, backoff } = this.#options;
    const { ledger, redelivers } = Delivery.originOf(message);
    const stillOurs = (): boolean =>
      ledger.mode === 'auto' || ledger.isOpen(message) || (!redelivers && !ledger.live);
    let error = firstError;
    for (let attempt = 1; attempt <= retries && stillOurs(); attempt++) {
      await this.#pause(backoffDelay(attempt, backoff));
      // It has not had all its tries, so it is left for the broker to deliver again.
      if (!stillOurs() || (this.#inbox.ended && redelivers)) return this.#core.report(error, message);
      if (this.#inbox.ended) break;
      try {
        await this.#handler(message);
        return void message.ack();
      } catch (nextError) {
        error = nextError;
      }
    }
    await this.#giveUp(message, error);
  }

  async #pause(timeout: number): Promise<void> {
    const { signal } = this.#stopping;
    if (!signal.aborted) await new Wait(this.#core.clock, { timeout, signal }, ignore).promise.catch(ignore);
  }

  async #giveUp(message: Message, error: unknown): Promise<void> {
    const { onFailure } = this.#options;
    const { report, shutDown } = this.#core;
    const origin = Delivery.originOf(message);
    report(error, message);
    if (onFailure === 'disconnect') shutDown(toError(error));
    else if (onFailure === 'nack') message.nack();
    else if (typeof onFailure === 'object') {
      await deadLetter(message, origin, onFailure.deadLetter, error).catch((failure) =>
        report(failure, message),
      );
    }
    origin.ledger.hold(message);
    this.settled(message);
  }

  #warnIfStuck(ledger: AckLedger): void {
    const { prefetch, interest } = this.#inbox;
    if (!prefetch || ledger === this.#warnedOf || !ledger.stuck) return;
    const { messages } = ledger;
    const windowBytes = ledger.connection.dialect.prefetchBytes?.(prefetch);
    const bytes = messages.reduce((sum, message) => sum + Delivery.weightOf(message), 0);
    if (windowBytes === undefined ? messages.length < prefetch : bytes < windowBytes) return;
    this.#warnedOf = ledger;
    const problem = `Held messages fill the prefetch window of ${quote(interest.destination)}, so no more will come`;
    this.#core.report(new StompError('BUFFER_FULL', `${problem}: mend the handler, or set onFailure`));
  }
}
