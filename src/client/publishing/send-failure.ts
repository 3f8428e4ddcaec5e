import { StompError } from '../../protocol/errors.js';

/**
 * How a send came to fail, where that may not be its own fault:
 * - `blocked`: it was not written, because earlier sends were refused.
 * - `bystander`: the second connection ended under it, and nothing points to this send.
 * - `suspect`: a connection ended while it alone was being tried. That may be its refusal, or a cut link.
 */
export type Involvement = 'blocked' | 'bystander' | 'suspect';

/** An error that tells a consumer not to hold it against the job at once. To users it is a plain `StompError`. */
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
