const SLICE = 10;

/** Tells a loop over a backlog when to let timers and reads have a turn. */
export class TimeSlice {
  #start = 0;

  restart(): void {
    this.#start = Date.now();
  }

  /** The wall clock is the cheapest one. If it jumps, the loop only yields early. */
  get spent(): boolean {
    return Math.abs(Date.now() - this.#start) > SLICE;
  }
}
