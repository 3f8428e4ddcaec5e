import type { QueueArgument } from '../../brokers/dialect.js';
import type { FrameHeaders, OutgoingHeaders, WritableHeaders } from '../../protocol/frame.js';

/** Queues can be made up for each message, so only the latest are remembered. */
const REMEMBERED = 4096;

const NONE: readonly string[] = [];

/**
 * On RabbitMQ a SEND or SUBSCRIBE declares its queue, and is refused if the queue exists with other arguments.
 * The refusal names one of them, with its value. These are the headers that a client has learnt in that way.
 */
export class QueueArguments {
  readonly #byDestination = new Map<unknown, FrameHeaders>();

  /** Returns whether this is news. */
  learn({ destinations, name, value }: QueueArgument): boolean {
    const known = this.#byDestination;
    const news = known.get(destinations[0])?.[name] !== value;
    for (const destination of destinations)
      known.set(destination, { ...known.get(destination), [name]: value });
    for (const oldest of known.keys()) {
      if (known.size <= REMEMBERED) break;
      known.delete(oldest);
    }
    return news;
  }

  /** Adds those that the caller has not given, and returns their names. */
  addTo(headers: WritableHeaders): readonly string[] {
    const known = this.#byDestination.get(headers.destination);
    if (!known) return NONE;
    const names = Object.keys(known).filter((name) => known[name] !== undefined && isAbsent(headers[name]));
    for (const name of names) headers[name] = known[name];
    return names;
  }

  /** Whether a refused frame would get other arguments now, and so is worth sending again. `added` came from `addTo()`. */
  wouldChange(headers: OutgoingHeaders = {}, added: readonly string[]): boolean {
    return Object.entries(this.#byDestination.get(headers.destination) ?? {}).some(([name, value]) =>
      added.includes(name) ? headers[name] !== value : value !== undefined && isAbsent(headers[name]),
    );
  }
}

function isAbsent(value: unknown): boolean {
  return value === undefined || value === null;
}
