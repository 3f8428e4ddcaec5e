import { isPromise } from '../support/guarded.js';
import { platform } from '../support/platform.js';
import { Queue } from '../support/queue.js';
import { TimeSlice } from '../support/time-slice.js';
import type { Listener, NetworkEvent } from './messages.js';

/**
 * Passes events to the listener one at a time. If the listener returns a promise, later events wait in the
 * queue until that promise settles.
 */
export class ListenerQueue {
  /** The total size of the batches of frames that wait for the listener. */
  bytes = 0;
  readonly #waiting = new Queue<NetworkEvent>();
  readonly #slice = new TimeSlice();
  readonly #listener: Listener;
  readonly #report: (error: unknown) => void;
  readonly #onShrink: () => void;
  #busy = false;

  constructor(listener: Listener, report: (error: unknown) => void, onShrink: () => void) {
    this.#listener = listener;
    this.#report = report;
    this.#onShrink = onShrink;
  }

  push(event: NetworkEvent): void {
    this.#waiting.push(event);
    if (event.type === 'frames') this.bytes += event.bytes;
    if (!this.#busy) this.#beginSlice();
  }

  readonly #beginSlice = (): void => {
    this.#slice.restart();
    this.#deliver();
  };

  readonly #deliver = (): void => {
    this.#busy = true;
    while (this.#waiting.length > 0) {
      if (this.#slice.spent) {
        platform.later(this.#beginSlice);
        return;
      }
      const event = this.#waiting.shift() as NetworkEvent;
      if (event.type === 'frames') this.bytes -= event.bytes;
      this.#onShrink();
      try {
        const result =
          typeof this.#listener === 'function' ? this.#listener(event) : this.#listener.send(event);
        if (isPromise(result)) return void Promise.resolve(result).catch(this.#report).then(this.#deliver);
      } catch (error) {
        this.#report(error);
      }
    }
    this.#busy = false;
  };
}
