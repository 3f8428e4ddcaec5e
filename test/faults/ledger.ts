import { fork } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { gate, unique } from '../support/helpers.js';

/** A run with no new message for this long has lost what is still missing. */
const STALL = 45_000;

/** A producer, workers and a consumer as processes, and the books of what they report. */
export async function startLedger({ workers = 1, stall = STALL, ...settings }) {
  const queues = { input: unique(), output: unique() };
  const books = {
    confirmed: new Set(),
    seen: new Set(),
    deadLettered: new Set(),
    duplicates: 0,
    corrupt: 0,
    reconnects: 0,
    rejected: [],
    errors: [],
  };
  let news = gate();
  let sent = 0;
  const exitCodes = [];
  /** Messages that have reached the consumer or the broker's dead-letter queue. */
  const arrived = () =>
    books.seen.size + [...books.deadLettered].filter((number) => !books.seen.has(number)).length;

  function spawn(role) {
    const child = fork(
      new URL('actor.js', import.meta.url),
      [JSON.stringify({ role, ...settings, ...queues })],
      { execArgv: [] },
    );
    const ready = gate();
    onTestFinished(() => void child.kill('SIGKILL'));
    child.on('message', (report) => {
      if (report.ready) ready.open();
      if (report.confirmed !== undefined) books.confirmed.add(report.confirmed);
      if (books.seen.has(report.seen)) books.duplicates++;
      else if (report.seen !== undefined) books.seen.add(report.seen);
      if (report.deadLettered !== undefined) books.deadLettered.add(report.deadLettered);
      if (report.rejected) books.rejected.push(report.rejected);
      if (report.error) books.errors.push(report.error);
      books.corrupt += report.corrupt ?? 0;
      books.reconnects += report.reconnected ?? 0;
      if (!report.error && !report.reconnected) news.open(true);
    });
    return { child, ready: ready.opened, exited: once(child, 'exit') };
  }

  /** Resolves to false if the run stalls first. */
  async function until(test) {
    const timer = setTimeout(() => news.open(false), stall);
    let moving = true;
    while (moving && !test()) {
      news = gate();
      moving = await news.opened;
      timer.refresh();
    }
    clearTimeout(timer);
    return moving;
  }

  const [producer, consumer] = [spawn('producer'), spawn('consumer')];
  const crew = Array.from({ length: workers }, () => spawn('worker'));
  await Promise.all([producer, consumer, ...crew].map(({ ready }) => ready));

  return {
    books,
    until,
    arrived,
    produce(count) {
      producer.child.send({ from: sent, to: sent + count });
      sent += count;
    },
    /** Sends one message after another until one is confirmed. */
    async probe() {
      do {
        const [number, rejected] = [sent, books.rejected.length];
        this.produce(1);
        await until(() => books.confirmed.has(number) || books.rejected.length > rejected);
      } while (!books.confirmed.has(sent - 1));
    },
    async killWorker() {
      const { child, exited } = crew.shift();
      child.kill('SIGKILL');
      await exited;
      crew.push(spawn('worker'));
    },
    /** Closes a worker cleanly and starts another, as a deployment does. */
    async redeployWorker() {
      const { child, ready, exited } = crew.shift();
      await ready;
      child.send({ stop: true });
      exitCodes.push((await exited)[0]);
      crew.push(spawn('worker'));
    },
    /** Waits for the last message, stops every process, and balances the books. */
    async close() {
      const { confirmed, seen, deadLettered } = books;
      const missing = () => [...confirmed].filter((number) => !seen.has(number) && !deadLettered.has(number));
      const answered = () => confirmed.size + books.rejected.length === sent;
      await until(() => answered() && arrived() >= confirmed.size && missing().length === 0);
      for (const { child, ready, exited } of [producer, ...crew, consumer]) {
        await ready;
        child.send({ stop: true });
        exitCodes.push((await exited)[0]);
      }
      return {
        ...books,
        seen: undefined,
        sent,
        confirmed: confirmed.size,
        lost: missing().length,
        deadLettered: arrived() - seen.size,
        exitCodes: [...new Set(exitCodes)],
      };
    },
  };
}
