// Random bad days of one worker: cuts, stalls and restarts, and on some days refusals too. `programs.ts` accepts any
// failure that is reported. These check what a user would notice. The `world` is that of `programs.ts`, and also has:
//   faulty()         with `cut(which)` for the 'oldest' or 'newest' link or 'all', and `stall()`
//   badHeaders       headers for which the broker refuses a send to a destination that is otherwise sound
//   skip(ms)         moves the client's clock on
//   restart()        restarts the broker
import fc from 'fast-check';
import { range, unique } from './helpers.js';

export const CHECKS = {
  oneConnection: 'without refusals, there is one connection',
  written: 'without refusals, nothing fails unwritten',
  order: 'without refusals, sends keep their order across destinations',
  sound: 'without refusals, onFailure is applied to no job',
  own: 'with refusals, onFailure reaches only the jobs whose own send was refused',
  recovery: 'within two minutes of the end of the refusals, sends work again',
  finished: 'every job is done or dead-lettered',
};

/** Five closes under the sends to one destination, without a hundred confirms, are no longer a bad network. */
const MOST_CUTS = 4;

const steps = fc.record({
  fault: fc.constantFrom('none', 'cut', 'cut', 'cut', 'stall', 'restart'),
  cuts: fc.integer({ min: 1, max: 3 }),
  link: fc.constantFrom('oldest', 'newest', 'all'),
  jobs: fc.integer({ min: 2, max: 10 }),
  badJob: fc.nat(12),
});

export const badDays = fc.record({
  refusals: fc.boolean(),
  way: fc.constantFrom('publish', 'transaction', 'reply'),
  concurrency: fc.constantFrom(1, 4, 8),
  clientId: fc.boolean(),
  steps: fc.array(steps, { minLength: 2, maxLength: 5 }),
});

/** Resolves to the checks that did not hold, each with what was seen. */
export async function runBadDay(connect, world, day) {
  const [jobs, output, other, deadLetter] = range(4).map(() => unique());
  const [done, dead, bad] = [new Set(), new Set(), new Set()];
  const [errors, eventsWritten, broken] = [[], new Set(), new Map()];
  let [fed, events, connections, cutsDue, cutsLeft, link] = [0, 0, 0, 0, MOST_CUTS, 'all'];
  /** Set from a cut until the next connection, so that one cut is not counted twice. */
  let cutting = false;
  let transactions = 0;

  /** Waits for a promise while time passes, and gives its value or its error. */
  async function outcomeOf(promise) {
    let outcome;
    Promise.allSettled([promise]).then(([settled]) => (outcome = settled));
    await world.until(() => outcome);
    return outcome?.value ?? outcome?.reason;
  }

  function onFrame({ command, headers }) {
    if (command === 'CONNECTED') connections++;
    if (command !== 'SEND') return;
    if (headers.event) eventsWritten.add(Number(headers.event));
    if (headers.destination === output && cutsDue > 0 && !cutting) {
      [cutsDue, cutting] = [cutsDue - 1, true];
      process.nextTick(() => cut(link));
    }
  }

  const { cut, stall, ...route } = await world.faulty();
  const reconnect = { initialDelay: 5, maxDelay: 50 };
  const outsider = await connect({ ...world.options, reconnect });
  const clientId = day.clientId ? unique('') : undefined;
  const client = await connect({ ...world.options, ...route, clientId, reconnect, onFrame });
  outsider.on('error', () => {});
  client.on('error', (error) => errors.push(error));
  client.on('connect', () => (cutting = false));

  const commit = (headers) => client.transaction((tx) => tx.publish(output, 'x', { headers }));
  async function handle(job) {
    const headers = bad.has(job.json()) ? world.badHeaders : {};
    if (day.way === 'transaction') {
      transactions++;
      await commit(headers).finally(() => transactions--);
    } else if (day.way === 'reply') await job.reply('x', { headers });
    else await client.publish(output, 'x', { headers });
    done.add(job.json());
  }

  async function takeStep(step) {
    consumer.pause();
    for (const n of range(step.jobs)) {
      if (day.refusals && n === step.badJob) bad.add(fed);
      await outcomeOf(outsider.publish(jobs, `${fed++}`, { headers: { 'reply-to': output }, resend: true }));
    }
    // A job whose send is twice alone under a cut of the second connection is taken for refused.
    const cuts = step.fault === 'cut' && !day.refusals ? step.cuts : 1;
    const fault = /cut|restart/.test(step.fault) && cuts > cutsLeft ? 'none' : step.fault;
    if (/cut|restart/.test(fault)) cutsLeft -= cuts;
    [cutsDue, link, cutting] = [fault === 'cut' ? cuts : 0, step.link, false];
    if (fault === 'stall') stall();
    consumer.resume();
    if (fault === 'restart') await world.restart();
    const finished = () => {
      // Time skips only between transactions, or each would seem to last longer than the block's delay.
      if (consumer.state === 'stalled' && transactions === 0) world.skip(5000);
      return range(fed).every((n) => done.has(n) || dead.has(n));
    };
    if (!(await world.until(finished)) && world.freeStranded)
      await world.freeStranded().then(() => world.until(finished));
    if (!finished())
      broken.set(
        CHECKS.finished,
        range(fed).filter((n) => !done.has(n) && !dead.has(n)),
      );
    cutsDue = 0;
    const event = (to) => client.publish(to, 'x', { headers: { event: ++events }, resend: true });
    const sent = await outcomeOf(Promise.allSettled([output, other, output, other].map(event)));
    errors.push(...sent.map(({ reason }) => reason));
  }

  async function recoversFromOutage() {
    for (const _ of range(12)) {
      world.skip(300_000);
      await outcomeOf(commit(world.badHeaders));
    }
    for (const _ of range(12)) {
      world.skip(10_000);
      if (!(await outcomeOf(commit({})))) return true;
    }
    return false;
  }

  await outcomeOf(outsider.consume(deadLetter, (job) => void dead.add(job.json())));
  const options = { concurrency: day.concurrency, backoff: { maxDelay: 200 }, onFailure: { deadLetter } };
  const consumer = await outcomeOf(client.consume(jobs, handle, options));
  try {
    for (const step of day.steps) await takeStep(step);
    const check = (name, seen) => seen.length > 0 && broken.set(name, seen);
    const soundButDead = [...dead].filter((n) => !bad.has(n));
    check(day.refusals ? CHECKS.own : CHECKS.sound, soundButDead);
    if (day.refusals) check(CHECKS.recovery, (await recoversFromOutage()) ? [] : ['still blocked']);
    else {
      check(CHECKS.oneConnection, range(connections - 1 - client.stats().reconnects));
      check(
        CHECKS.written,
        errors.filter((error) => /Not sent/.test(error?.message)),
      );
      check(
        CHECKS.order,
        [...eventsWritten].filter((event, index) => event !== index + 1),
      );
    }
  } finally {
    await outcomeOf(Promise.all([client.close({ timeout: 0 }), outsider.close()]));
  }
  return Object.fromEntries(broken);
}
