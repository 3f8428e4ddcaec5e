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

  /**
   * If a SUBSCRIBE times out but a round trip succeeds, Spring has silently dropped the SUBSCRIBE, because
   * its destination matches none of the prefixes that Spring is configured with.
   */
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

  /**
   * Asks for a receipt for each frame, although the caller does not wait for it. Closing waits for these
   * receipts, so that DISCONNECT cannot overtake the frames.
   */
  override post(frames: readonly OutgoingFrame[]): void {
    const refused = (error: StompError): void => this.owner().report?.(error);
    for (const frame of frames)
      this.ask({ frame: copyOf(frame), confirmed: ignore, refused, unanswered: ignore });
  }

  /**
   * Calls run one at a time, because they use the same transaction ids. The steps of a call are still written
   * if its caller times out or aborts.
   */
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
