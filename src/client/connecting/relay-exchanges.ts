import type { Source } from '../../brokers/dialect.js';
import { quote, StompError } from '../../protocol/errors.js';
import { copyOf, type OutgoingFrame } from '../../protocol/frame.js';
import { throwIfAborted } from '../../support/globals.js';
import { ignore } from '../../support/guarded.js';
import { type WaitOptions, within } from '../../support/wait.js';
import { Exchanges } from './exchanges.js';

/**
 * Spring's relay passes frames on from a pool of threads, so any frame can overtake the one before it.
 * Here a frame that must follow another waits for that one's receipt.
 */
export class RelayExchanges extends Exchanges {
  override readonly reorders = true;
  #lastRun: Promise<unknown> = Promise.resolve();

  /** If a SUBSCRIBE times out but a round trip works, Spring has dropped it for being under none of its prefixes. */
  override async subscribeFirstTime(headers: Source['subscription'], limits: WaitOptions): Promise<void> {
    try {
      await super.subscribeFirstTime(headers, limits);
    } catch (error) {
      if ((error as StompError).code !== 'TIMEOUT') throw error;
      await this.roundTrip({ timeout: 1000 });
      throw new StompError(
        'BROKER_ERROR',
        `Spring did not pass on the SUBSCRIBE to ${quote(headers.destination)}: check its prefix, and the relay option`,
      );
    }
  }

  /** Each gets a receipt after all, so that closing can wait for it, and DISCONNECT does not overtake it. */
  override post(frames: readonly OutgoingFrame[]): void {
    const refused = (error: StompError): void => this.owner().report?.(error);
    for (const frame of frames)
      this.ask({ frame: copyOf(frame), confirmed: ignore, refused, unanswered: ignore });
  }

  /** One run at a time, since runs use the same transaction ids. A run goes on even if its caller stops waiting. */
  override async inOrder(steps: readonly (readonly OutgoingFrame[])[], limits: WaitOptions): Promise<void> {
    throwIfAborted(limits.signal);
    const { clock, timeouts } = this.settings;
    const run = this.#lastRun.then(async () => {
      for (const step of steps)
        await Promise.all(step.map((frame) => this.request(frame, { timeout: timeouts.send })));
    });
    this.#lastRun = run.catch(ignore);
    return within(
      clock,
      limits,
      run,
      () => new StompError('TIMEOUT', `No receipt within ${limits.timeout} ms`),
    );
  }

  override behind<Value>(answered: () => Promise<unknown>, write: () => Promise<Value>): Promise<Value> {
    return answered().then(write);
  }
}
