import type { QueueArgument } from '../../brokers/dialect.js';
import type { FrameHeaders, OutgoingHeaders, WritableHeaders } from '../../protocol/frame.js';

/** A program may use a new queue for each message, so only this many destinations are remembered. */
const REMEMBERED = 4096;

const NONE: readonly string[] = [];

/**
 * On RabbitMQ a SEND or SUBSCRIBE declares its queue, and is refused if the queue exists with other
 * arguments. The ERROR names one of those arguments, with its value. This class remembers them, so that later
 * frames can carry them as headers.
 */
export class QueueArguments {
  readonly #byDestination = new Map<unknown, FrameHeaders>();

  /** Remembers an argument that an ERROR named. Returns whether it differs from what was known. */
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

  /** Adds the learnt arguments that the caller has not set to `headers`, and returns their names. */
  addTo(headers: WritableHeaders): readonly string[] {
    const known = this.#byDestination.get(headers.destination);
    if (!known) return NONE;
    const names = Object.keys(known).filter((name) => known[name] !== undefined && isAbsent(headers[name]));
    for (const name of names) headers[name] = known[name];
    return names;
  }

  /**
   * Whether a refused frame would get other arguments now, and so is worth sending again. `added` is what
   * `addTo()` returned for that frame.
   */
  wouldChange(headers: OutgoingHeaders = {}, added: readonly string[]): boolean {
    return Object.entries(this.#byDestination.get(headers.destination) ?? {}).some(([name, value]) =>
      added.includes(name) ? headers[name] !== value : value !== undefined && isAbsent(headers[name]),
    );
  }
}

function isAbsent(value: unknown): boolean {
  return value === undefined || value === null;
}
