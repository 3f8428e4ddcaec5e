import { StompError } from '../../protocol/errors.js';

/**
 * How a send came to fail, where that may not be its own fault:
 * - `blocked`: it was not written, because earlier sends were refused.
 * - `bystander`: the second connection ended before its receipt, and nothing suggests that this send was the
 *   cause. Or it timed out while it was queued for the second connection. Or the broker failed it while
 *   closing a connection over another frame.
 * - `suspect`: the second connection ended while this was the only send in flight. The broker may have
 *   refused it, or the network may have failed.
 */
export type Involvement = 'blocked' | 'bystander' | 'suspect';

/**
 * The error of a send that may not be at fault. If a handler fails with it, the consumer does not at once
 * count that against the message's retries. To users it is a plain `StompError`.
 */
export class SendFailure extends StompError {
  readonly #involvement: Involvement;

  constructor(involvement: Involvement, error: StompError) {
    super(error.code, error.message, error);
    this.#involvement = involvement;
  }

  get involvement(): Involvement {
    return this.#involvement;
  }
}
