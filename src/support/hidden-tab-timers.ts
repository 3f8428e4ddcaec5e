/**
 * A hidden tab may run its timers only once a minute, but it still gets messages. So each timer is
 * a native one that a worker's tick, or data from the server, fires as soon as it is overdue. Where
 * a content security policy forbids the worker, the server's heart-beats alone keep ours going.
 */
interface Timer {
  readonly due: number;
  readonly callback: () => void;
  readonly native: ReturnType<typeof setTimeout>;
}

const TICK = 100;
const timers = new Set<Timer>();
let ticker: Worker | undefined;
let tickerForbidden = false;
let lastCheck = 0;

export const hiddenTabTimers = {
  setTimeout(callback: () => void, delay: number): Timer {
    const timer: Timer = {
      due: performance.now() + delay,
      callback,
      native: setTimeout(() => fire(timer), delay),
    };
    timers.add(timer);
    if (!ticker && !tickerForbidden) startTicker();
    return timer;
  },
  clearTimeout(timer: Timer): void {
    timers.delete(timer);
    clearTimeout(timer.native);
  },
};

export function fireOverdueTimers(): void {
  const now = performance.now();
  if (now - lastCheck < TICK / 2) return;
  lastCheck = now;
  for (const timer of timers) if (timer.due <= now) fire(timer);
}

function fire(timer: Timer): void {
  hiddenTabTimers.clearTimeout(timer);
  timer.callback();
}

function startTicker(): void {
  try {
    const script = URL.createObjectURL(new Blob([`setInterval(()=>postMessage(0),${TICK})`]));
    const worker = new Worker(script);
    URL.revokeObjectURL(script);
    ticker = worker;
    worker.onerror = () => {
      tickerForbidden = true;
    };
    worker.onmessage = () => {
      fireOverdueTimers();
      if (timers.size > 0) return;
      worker.terminate();
      ticker = undefined;
    };
  } catch {
    tickerForbidden = true;
  }
}
