// npm run bench [-- PATTERN]   RUNS sets the number of interleaved runs, and PROFILE a folder for CPU profiles.
// BASELINE names another built checkout of this project, to measure beside this one.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpus } from 'node:os';
import { resolve } from 'node:path';
import { connect } from 'stomp-actors';
import { startActiveMq6 } from '../brokers/servers/activemq.js';
import { startArtemis } from '../brokers/servers/artemis.js';
import { startRabbit } from '../brokers/servers/rabbitmq.js';
import { startBrowser } from './browser.js';
import { MOVED, measureMove } from './move.js';
import { textFor } from './traffic.js';

const RUNS = Number(process.env.RUNS ?? 5);
const PROFILING = process.env.PROFILE ? ['--cpu-prof', `--cpu-prof-dir=${process.env.PROFILE}`] : [];
const wanted = new RegExp(process.argv[2] ?? '', 'i');
const [OURS, PEERS, MIB] = ['stomp-actors', ['stompjs', 'stompit'], 2 ** 20];

const start = (file, job = '', timeout = 0) =>
  fork(new URL(file, import.meta.url), [job], { execArgv: ['--expose-gc', ...PROFILING], timeout });
const server = start('server.js');
const [urls] = await once(server, 'message');

/** Gives nothing if a peer stalled, as stompit and ActiveMQ do when each waits for the other to read. */
function measureInNode(job) {
  const worker = start('worker.js', JSON.stringify({ url: urls.tcp, client: OURS, ...job }), 45_000);
  return new Promise((resolve, reject) => {
    let result;
    worker.on('message', (message) => (result = message));
    worker.on('close', () => {
      const stalled = worker.killed && PEERS.includes(job.client);
      if (result || stalled) resolve(result);
      else reject(new Error(`${JSON.stringify(job)} failed`));
    });
  });
}

/** The processes take short turns, so that the drift of the machine and of the broker falls on all of them alike. */
async function measureInTurns(jobs) {
  const workers = [];
  const next = (worker) =>
    new Promise((resolve, reject) => {
      const failed = () => reject(new Error('A worker failed'));
      if (!worker.connected) failed();
      worker
        .once('close', failed)
        .once('message', (message) => resolve(worker.off('close', failed) && message));
    });
  try {
    for (const job of jobs) {
      workers.push(start('worker.js', JSON.stringify(job)));
      await next(workers.at(-1));
    }
    for (;;) {
      const said = [];
      for (const worker of workers) {
        worker.kill('SIGCONT');
        said.push(await next(worker));
      }
      if (said[0] !== 'waiting') return said;
    }
  } finally {
    for (const worker of workers) worker.kill('SIGKILL');
  }
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en');

function withBaseline(variants) {
  if (!process.env.BASELINE) return variants;
  const build = resolve(process.env.BASELINE, 'dist/esm/index.js');
  const ours = Object.entries(variants).filter(([, { client = OURS }]) => client === OURS);
  return {
    ...variants,
    ...Object.fromEntries(ours.map(([name, job]) => [`baseline ${name}`, { ...job, build }])),
  };
}

/** Runs the variants in turn, several times over, and prints the median and the range of each figure. */
async function compare(title, given, figures, { before, runs = RUNS, measure = measureInNode } = {}) {
  if (!wanted.test(title)) return;
  const variants = measure === measureInNode ? withBaseline(given) : given;
  const results = Object.fromEntries(Object.keys(variants).map((name) => [name, []]));
  for (let run = 0; run < runs; run++) {
    // The order changes, since each run leaves a real broker fuller.
    const names = Object.keys(variants);
    names.push(...names.splice(0, run % names.length));
    const jobs = [];
    for (const name of names) {
      const job = { ...variants[name], ...(await before?.()) };
      if (job.turn) jobs.push(job);
      else results[name].push(await measure(job));
    }
    if (jobs.length > 0)
      for (const [index, result] of (await measureInTurns(jobs)).entries())
        results[names[index]].push(result);
  }
  console.log(`\n${title}`);
  for (const [name, all] of Object.entries(results)) {
    results[name] = all.filter(Boolean);
    if (results[name].length < runs)
      console.log(`  ${name} stalled in ${runs - results[name].length} of ${runs} runs`);
    if (results[name].length === 0) delete results[name];
  }
  for (const [key, unit] of Object.entries({ ...figures, peak: 'MiB peak' })) {
    if (Object.values(results)[0][0][key] === undefined) continue;
    const [first] = Object.values(results).map((all) => median(all.map((result) => result[key])));
    for (const [name, all] of Object.entries(results)) {
      const values = all.map((result) => result[key]);
      const spread = `${figure(Math.min(...values))}–${figure(Math.max(...values))}`;
      console.log(
        `  ${name.padEnd(13)} ${figure(median(values))} ${unit} (${spread}); first ÷ this: ${(first / median(values)).toFixed(2)}`,
      );
    }
  }
}

const each = (names, job) => Object.fromEntries(names.map((client) => [client, { ...job, client }]));
/** Nagle's algorithm gathers a peer's small writes, which can help a stream of them. */
const streaming = (job) => ({
  ...each([OURS, ...PEERS], job),
  ...Object.fromEntries(PEERS.map((client) => [`${client} Nagle`, { ...job, client, nagle: true }])),
});
const RATE = { rate: '/s' };
/** Each client gets the same time, not the same count, or a fast one would be measured mostly while compiling. */
const STEADY = { lasts: 1, count: 1000 };
console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${RUNS} runs`);

const EVERYDAY = {
  'publish, unconfirmed': { work: 'publishText' },
  'publish, 200 confirms in flight': { work: 'confirmText', inFlight: 200 },
  'publish 4 KiB of bytes with an id': { work: 'publishText', size: 4096 },
  'consume, auto ack': { work: 'consumeText' },
  'consume, async handler and acks': { work: 'consumeText', variant: 'acks' },
  'consume, auto ack, x-queue-type on each message': { work: 'consumeText', variant: 'quorum' },
};
for (const [name, job] of Object.entries(EVERYDAY))
  await compare(`everyday: ${name}`, streaming({ ...STEADY, ...job }), RATE);
await compare(
  'orderBy, 1,000 keys',
  { ordered: { ...STEADY, work: 'keyed', orderBy: 'customer' }, unordered: { ...STEADY, work: 'keyed' } },
  RATE,
);
const ACKS = { ...STEADY, work: 'consumeText', variant: 'acks' };
await compare('async context', { 'in use': { ...ACKS, context: true }, unused: ACKS }, RATE);
await compare('import', each([OURS, ...PEERS], { work: 'import' }), { milliseconds: 'ms' });
if (wanted.test('Chromium')) {
  const { measure, stop } = await startBrowser();
  await compare(
    'Chromium',
    each([OURS, 'stompjs', 'socket'], { url: urls.ws, count: 40_000 }),
    { thread: 'µs of the main thread a message' },
    { measure },
  );
  await stop();
}

for (const work of ['consume', 'publish']) {
  for (const [label, size] of Object.entries({ '100 B': 100, '4 KiB': 4096, '1 MiB': MIB })) {
    const names = [OURS, size === MIB ? 'socket' : 'actor API', ...PEERS];
    const variants = each(names, { ...STEADY, work, size, ...(size === MIB && { count: 4 }) });
    await compare(`${work}, ${label}`, variants, RATE);
  }
  await compare(
    `${work} over WebSocket, 100 B`,
    each([OURS, 'stompjs'], { ...STEADY, work, url: urls.ws }),
    RATE,
  );
}
await compare(
  'confirmed, 1,000 in flight',
  each([OURS, ...PEERS], { ...STEADY, work: 'confirm', inFlight: 1000 }),
  RATE,
);
await compare('round trip', each([OURS, ...PEERS], { work: 'roundTrip', count: 20_000 }), {
  median: 'µs median',
  p99: 'µs p99',
});

const BROKERS = {
  RabbitMQ: startRabbit,
  Classic: startActiveMq6,
  Artemis: () => startArtemis({ newest: true }),
};
/** The counts are large because V8 goes on compiling for several thousand messages, which takes CPU. */
const WORKER = { work: 'inTurns', program: 'worker' };
const PROGRAMS = {
  'confirmed publish': { work: 'sequential', program: 'publish', persistent: true },
  request: { work: 'sequential', program: 'request', persistent: true },
  'confirmed publish, not persistent': { work: 'sequential', program: 'publish', persistent: false },
  'request, not persistent': { work: 'sequential', program: 'request', persistent: false },
  'request, not persistent or confirmed': {
    work: 'sequential',
    program: 'request',
    persistent: false,
    confirm: false,
  },
  'worker, concurrency 1': { ...WORKER, concurrency: 1, count: 14_000, turn: 100 },
  'worker, concurrency 8': { ...WORKER, concurrency: 8, count: 20_000, turn: 200 },
  'worker, concurrency 100': { ...WORKER, concurrency: 100, count: 48_000, turn: 2000 },
  consumeBatch: { work: 'queued', program: 'batch', count: 20_000 },
  'drain with acks': { work: 'queued', program: 'drain', count: 20_000 },
};

function suits(broker, { program, persistent }) {
  // Nobody reads what the publishers send, and the Java brokers would keep it in their heap until that is full.
  if (program === 'publish' && !persistent) return broker === 'RabbitMQ';
  // The peers' drains ask for a queue and a window in a way that Artemis does not understand.
  return broker !== 'Artemis' || program !== 'drain';
}

/** Nobody reads a worker's results either, so the runs of one case must fit into a Java broker together. */
const sizedFor = (broker, job) =>
  broker !== 'RabbitMQ' && job.count > 20_000 ? { ...job, count: 20_000 } : job;

/** Each case gets a new broker, because what the cases leave in their queues would fill the heap of a Java broker. */
async function onNewBroker(startBroker, title, measure) {
  if (!wanted.test(title)) return;
  const { url, amqpUrl, stop } = await startBroker();
  const filler = await connect(url, { login: 'guest', passcode: 'guest' });
  console.log(`\n${filler.info.server}`);
  let queues = 0;
  async function newQueue(count = 0) {
    const queue = `/queue/bench${++queues}`;
    for (let n = 1; n <= count; n++)
      await filler.publish(queue, textFor(n), { persistent: false, confirm: n % 5000 === 0 || n === count });
    return { queue };
  }
  await measure({ url, amqpUrl, filler, newQueue });
  await filler.close();
  await stop();
}

for (const [broker, startBroker] of Object.entries(BROKERS)) {
  for (const [name, given] of Object.entries(PROGRAMS).filter(([, each]) => suits(broker, each))) {
    const [title, job] = [`${broker}: ${name}`, sizedFor(broker, given)];
    await onNewBroker(startBroker, title, ({ url, amqpUrl, newQueue }) => {
      const names =
        job.confirm === false ? [OURS] : [OURS, ...(job.program === 'drain' ? PEERS : ['stompjs'])];
      if (amqpUrl && ['worker', 'drain', 'publish'].includes(job.program)) names.push('amqplib');
      if (amqpUrl && job.program === 'worker') names.push('socket');
      const figures = job.work === 'sequential' ? { each: 'µs each' } : { ...RATE, cpu: 'µs CPU a message' };
      return compare(title, each(names, { ...job, url, amqpUrl, broker }), figures, {
        before: () => newQueue(job.count),
        runs: job.turn ? Math.min(RUNS, 3) : RUNS,
      });
    });
  }
  const title = `${broker}: move, 100,000 messages`;
  await onNewBroker(startBroker, title, ({ url, filler, newQueue }) =>
    compare(title, { move: { url } }, RATE, {
      runs: 1,
      measure: (job) => measureMove(job, filler),
      before: () => newQueue(MOVED),
    }),
  );
}

const GROWTH = {
  messages: [{ work: 'consume' }, 'count', 100_000],
  'body size': [{ work: 'consume', count: 20 }, 'size', MIB],
  'body size without content-length': [{ work: 'consume', count: 20, unsized: true }, 'size', MIB],
  'body size in 1 KiB pieces': [{ work: 'pieces' }, 'size', MIB],
  'body size in 1 KiB pieces without content-length': [{ work: 'pieces', unsized: true }, 'size', MIB],
  subscriptions: [{ work: 'subscribe' }, 'count', 1000],
  'messages with one key': [{ work: 'keyed', busy: true }, 'count', 20_000],
  'held messages': [{ work: 'held' }, 'count', 3000],
  'closing subscriptions': [{ work: 'closeSubscriptions' }, 'count', 1000],
  'pending receipts': [{ work: 'confirm' }, 'count', 10_000],
};
for (const [name, [job, key, base]] of Object.entries(GROWTH)) {
  const warm = { ...job, rehearsals: 3, rehearsalCount: key === 'count' ? base : job.count };
  await compare(
    `growth: ${name}`,
    { '10×': { ...warm, [key]: base * 10 }, '1×': { ...warm, [key]: base } },
    { milliseconds: 'ms' },
  );
}
for (const [name, work] of [
  ['a slow handler', 'slowHandler'],
  ['a server that does not read', 'deafServer'],
]) {
  const job = { work, size: 16_384 };
  await compare(
    `memory: ${name}`,
    { '32 s': { ...job, seconds: 32 }, '8 s': { ...job, seconds: 8 } },
    { live: 'MiB live' },
    { runs: 1 },
  );
}
await compare('memory: a fast feed', each([OURS], { work: 'slowHandler', seconds: 3 }), {}, { runs: 10 });
const SMALL_FEED = { work: 'busyHandler', seconds: 3 };
const smallFeed = (title) =>
  compare(
    title,
    { handler: SMALL_FEED, loop: { ...SMALL_FEED, loop: true } },
    { ...RATE, cpu: 'µs CPU a message' },
    { runs: 10 },
  );
await smallFeed('memory: a feed of small messages');
const BUSY = 'memory: a feed of small messages, with the other core busy';
if (wanted.test(BUSY)) {
  const rival = spawn(process.execPath, ['-e', 'for (;;);']);
  await smallFeed(BUSY).finally(() => rival.kill());
}
await compare(
  'memory: 100,000 pending publishes',
  each([OURS], { work: 'pending', count: 100_000 }),
  { each: 'bytes each beyond the body', counted: 'of those in outboxBytes' },
  { runs: 1 },
);
await compare(
  '1,000 idle connections',
  each([OURS, 'actor API', 'xstate', 'socket', 'stompjs'], { work: 'idle', count: 1000 }),
  { kib: 'KiB each', percent: '% of a core' },
  { runs: 1 },
);
server.disconnect();
