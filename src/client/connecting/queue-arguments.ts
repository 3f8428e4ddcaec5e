import type { QueueArgument } from '../../brokers/dialect.js';
import type { FrameHeaders, OutgoingHeaders, WritableHeaders } from '../../protocol/frame.js';

/** Queues can be made up for each message, so only the latest are remembered. */
const REMEMBERED = 4096;

/**
 * On RabbitMQ a SEND or SUBSCRIBE declares its queue, and is refused if the queue exists with other arguments.
 * The refusal names one of them, with its value. These are the headers that a client has learnt in that way.
 */
export class QueueArguments {
  readonly #byDestination = new Map<unknown, FrameHeaders>();

  learn({ destinations, name, value }: QueueArgument): void {
    const known = this.#byDestination;
    for (const destination of destinations)
      known.set(destination, { ...known.get(destination), [name]: value });
    for (const oldest of known.keys()) {
      if (known.size <= REMEMBERED) break;
      known.delete(oldest);
    }
  }

  has(destination: string): boolean {
    return this.#byDestination.has(destination);
  }

  /** Adds those that the caller has not given. */
  addTo(headers: WritableHeaders): void {
    if (this.#byDestination.size === 0) return;
    for (const [name, value] of this.#missingFrom(headers)) headers[name] = value;
  }

  /** Whether a frame that was refused lacks one that is known by now, and so is worth sending again. */
  areMissingFrom(headers: OutgoingHeaders = {}): boolean {
    return this.#missingFrom(headers).length > 0;
  }

  #missingFrom(headers: OutgoingHeaders): [string, string | undefined][] {
    const known = Object.entries(this.#byDestination.get(headers.destination) ?? {});
    return known.filter(([name, value]) => value !== undefined && (headers[name] ?? undefined) === undefined);
  }
}
