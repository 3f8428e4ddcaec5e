import type { InContext } from '../../support/platform-contract.js';
import type { Refusals } from '../publishing/refusals.js';
import type { SubscribingContext } from '../subscribing/context.js';
import type { Message } from './message.js';

/** The services of one client that its consumers, subscriptions and requests share. */
export interface ClientContext extends SubscribingContext {
  /** Emits an `error` event. If a listener is async, the result resolves when all have finished. */
  report(error: unknown, message?: Message): Promise<unknown> | undefined;
  /** Like `report`, but does nothing if this same error object has already been reported. */
  reportOnce(error: Error, message?: Message): void;
  /** Runs `work` in the async context in which the client was made. */
  readonly inContext: InContext;
  readonly refusals: Refusals;
  /** Drains and closes the client because of `error`. */
  shutDown(error: Error): void;
}
