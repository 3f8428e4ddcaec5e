/**
 * A browser may run the timers of a hidden tab only once a minute, but the tab still receives messages. So
 * each timer here is a native timer with two backups, which fire it once it is overdue: a message from a
 * worker (the "alarm"), and any data from the server. If a content security policy forbids the worker, the
 * server's incoming heart-beats are what keeps the client's heart-beats going.
 */
interface Timer {
  readonly due: number;
  readonly callback: () => void;
  readonly native: ReturnType<typeof setTimeout>;
}

/**
 * The worker's alarm is set this many milliseconds after a timer is due, so that in a visible tab the native
 * timer fires first.
 */
const SLACK = 50;
const ALARM_SCRIPT = 'let t;onmessage=({data})=>{clearTimeout(t);t=setTimeout(()=>postMessage(0),data)}';
const NEVER = Infinity;

const timers = new Set<Timer>();
let worker: Worker | undefined;
let workerForbidden = typeof Worker === 'undefined';
let alarmAt = NEVER;
let lastCheck = 0;

export const hiddenTabTimers = {
  setTimeout(callback: () => void, delay: number): Timer {
    const timer: Timer = {
      due: performance.now() + delay,
      callback,
      native: setTimeout(() => fireOnTime(timer), delay),
    };
    timers.add(timer);
    if (timer.due < alarmAt) setAlarm(timer.due);
    return timer;
  },
  clearTimeout(timer: Timer): void {
    timers.delete(timer);
    clearTimeout(timer.native);
    // No timers are left, so bring the alarm forward. When it rings it terminates the worker, unless a new
    // timer has been set by then.
    if (timers.size === 0 && worker && alarmAt > performance.now() + SLACK)
      setAlarm(performance.now() + SLACK);
  },
};

export function fireOverdueTimers(): void {
  const now = performance.now();
  if (now - lastCheck < SLACK) return;
  lastCheck = now;
  fireDue(now);
}

function fireDue(now: number): void {
  for (const timer of timers) if (timer.due <= now) fire(timer);
}

function fire(timer: Timer): void {
  hiddenTabTimers.clearTimeout(timer);
  timer.callback();
}

/**
 * Fires a timer whose native timeout came first, and postpones the alarm to the next timer. That saves an
 * idle page a needless wake-up, which in Angular would run change detection.
 */
function fireOnTime(timer: Timer): void {
  fire(timer);
  if (worker && timers.size > 0 && timer.due <= alarmAt) setAlarm(nextDue());
}

function nextDue(): number {
  let due = NEVER;
  for (const timer of timers) due = Math.min(due, timer.due);
  return due;
}

function setAlarm(due: number): void {
  if (workerForbidden) return;
  worker ??= startWorker();
  alarmAt = due;
  worker?.postMessage(Math.min(due - performance.now() + SLACK, 2 ** 31 - 1));
}

function ring(): void {
  alarmAt = NEVER;
  fireDue(performance.now());
  if (timers.size > 0) {
    setAlarm(nextDue());
    return;
  }
  worker?.terminate();
  worker = undefined;
  alarmAt = NEVER;
}

function startWorker(): Worker | undefined {
  const forbid = (): undefined => {
    workerForbidden = true;
  };
  try {
    const script = URL.createObjectURL(new Blob([ALARM_SCRIPT]));
    const started = Object.assign(new Worker(script), { onerror: forbid, onmessage: ring });
    URL.revokeObjectURL(script);
    return started;
  } catch {
    return forbid();
  }
}
