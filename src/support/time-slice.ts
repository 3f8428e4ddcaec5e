const SLICE = 10;

/** Tells a long-running loop when to yield to the event loop, so that timers and reads can run. */
export class TimeSlice {
  #start = 0;

  restart(): void {
    this.#start = Date.now();
  }

  /**
   * Whether it is time to yield. `Date.now()` is the cheapest clock to read, and if the system time jumps,
   * the loop merely yields early.
   */
  get spent(): boolean {
    return Math.abs(Date.now() - this.#start) > SLICE;
  }
}
