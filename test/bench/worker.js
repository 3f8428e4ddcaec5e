// One measurement of one client, in a process of its own.
import { AsyncLocalStorage } from 'node:async_hooks';
import { clients } from './clients.js';
import { programs } from './real-brokers.js';
import { idFor, textFor } from './traffic.js';

const job = JSON.parse(process.argv[2]);
// An AsyncLocalStorage that is in use makes Node track every promise and async resource.
if (job.context) new AsyncLocalStorage().enterWith({});
const open = () => clients[job.client](job.client === 'amqplib' ? job.amqpUrl : job.url, job);
const body = Buffer.alloc(job.size ?? 100, 'x');
const cpuMicros = () => process.cpuUsage().user + process.cpuUsage().system;
const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

/** The bytes that are still in use after a full collection. */
function live() {
  globalThis.gc();
  return process.memoryUsage().heapUsed + process.memoryUsage().external;
}

async function timed(count, work) {
  const [started, cpu] = [performance.now(), cpuMicros()];
  await work();
  const milliseconds = performance.now() - started;
  return { rate: (count / milliseconds) * 1000, cpu: (cpuMicros() - cpu) / count, milliseconds };
}

/** Resolves after exactly `count` whole messages. */
function receive(client, destination, count) {
  return new Promise((resolve) => {
    let left = count;
    const take = (id, received) => {
      if (id.length < 3 || received.length !== body.length || received[0] !== 120 || left === 0) {
        console.error('A wrong or extra message');
        process.exit(1);
      }
      if (--left === 0) resolve();
    };
    client.consume(destination, take);
  });
}

/** Subscribes, waits for the server's "ready", and returns a function that awaits its next message. */
async function listen(client, destination) {
  let wake;
  const next = () => new Promise((resolve) => (wake = resolve));
  const ready = next();
  client.consume(destination, () => wake());
  await ready;
  return next;
}

const JSON_TYPE = 'application/json';

const WORK = {
  consumeText: (client, count) =>
    timed(
      count,
      () =>
        new Promise((resolve, reject) => {
          let left = count;
          const take = (id, text) => {
            if (id.length < 7 || text.length < 90) reject(new Error('A wrong message'));
            if (--left === 0) resolve();
          };
          client.consumeText(`/everyday/${count}/${job.variant ?? ''}`, take, job.variant === 'acks');
        }),
    ),

  async publishText(client, count) {
    const done = (await listen(client, `/sink/${count}`))();
    const type = job.size ? 'application/octet-stream' : JSON_TYPE;
    return timed(count, async () => {
      for (let n = 0; n < count; n++)
        await client.publishText('/queue/orders', job.size ? body : textFor(n), idFor(n), type);
      await done;
    });
  },

  async confirmText(client, count) {
    client.answered ??= await listen(client, '/receipts');
    let next = 0;
    const lane = async () => {
      for (let n = next++; n < count; n = next++)
        await client.confirmText('/queue/orders', textFor(n), {
          persistent: 'true',
          'content-type': JSON_TYPE,
          'order-id': idFor(n),
        });
    };
    return timed(count, () => Promise.all(Array.from({ length: job.inFlight }, lane)));
  },

  /** The server answers none of them. The bodies are shared, so this is the memory beyond them. */
  async pending(client, count) {
    await listen(client, `/sink/${count + 1}`);
    const before = live();
    let bodies = 0;
    for (let n = 0; n < count; n++) {
      bodies += textFor(n).length;
      client.confirmText('/queue/orders', textFor(n), { 'content-type': JSON_TYPE, 'order-id': idFor(n) });
    }
    while (client.client.stats().bufferedBytes > 0) await pause(10);
    live();
    await pause(100);
    return { each: (live() - before) / count, counted: (client.client.stats().outboxBytes - bodies) / count };
  },

  /** One after another on a real broker. The warm-up runs many at once, to make enough calls for V8 to optimise. */
  async sequential() {
    const step = await programs[job.client][job.program](open, job);
    let count = 0;
    const repeatFor = async (milliseconds) => {
      for (const end = performance.now() + milliseconds; performance.now() < end; ) await step(count++);
    };
    await Promise.all(Array.from({ length: 50 }, () => repeatFor(3000)));
    await repeatFor(500);
    const before = count;
    const { milliseconds } = await timed(1, () => repeatFor(1000));
    return { each: (milliseconds / (count - before)) * 1000 };
  },

  /** A worker on a full queue. It stops its own process after each turn, and the first half of the turns is its warm-up. */
  inTurns(client, count) {
    const sum = { messages: 0, milliseconds: 0, cpu: 0 };
    let [done, began, cpu] = [0, 0, 0];
    function waitForTurn() {
      process.send('waiting');
      process.kill(process.pid, 'SIGSTOP');
      [began, cpu] = [performance.now(), cpuMicros()];
    }
    waitForTurn();
    return new Promise((resolve) =>
      programs[job.client].worker(client, job, () => {
        if (++done % job.turn > 0) return;
        if (done > count / 2) {
          sum.messages += job.turn;
          sum.milliseconds += performance.now() - began;
          sum.cpu += cpuMicros() - cpu;
        }
        if (done < count) waitForTurn();
        else resolve({ rate: (sum.messages / sum.milliseconds) * 1000, cpu: sum.cpu / sum.messages });
      }),
    );
  },

  /** Reads a full queue. The first half of it is the warm-up. */
  async queued(client, count) {
    let [done, wake] = [0, undefined];
    const reach = (goal) => new Promise((reached) => (wake = () => done >= goal && reached()));
    const tick = (more) => wake((done += more));
    const warm = reach(count / 2);
    if (job.program === 'drain') client.consume(job.queue, () => tick(1), true);
    else programs[job.client][job.program](client, job, tick);
    await warm;
    return timed(count - done, () => reach(count));
  },

  /** An async handler at concurrency 8. With `busy`, every message has the same key. */
  keyed: ({ client }, count) =>
    timed(count, () => {
      const orderBy = job.busy ? 'persistent' : job.orderBy;
      let left = count;
      return new Promise((resolve) => {
        const handler = async (message) => (await message.text()) && --left === 0 && resolve();
        client.consume(`/everyday/${count}/acks`, handler, { concurrency: 8, orderBy });
      });
    }),

  consume: (client, count) =>
    timed(count, () =>
      receive(client, `/replay/${count}/${body.length}${job.unsized ? '/unsized' : ''}`, count),
    ),

  async publish(client, count) {
    const done = (await listen(client, `/sink/${count}`))();
    return timed(count, async () => {
      for (let n = 0; n < count; n++) await client.publish('/queue/market.ticks', body);
      await done;
    });
  },

  confirm(client, count) {
    const lanes = job.inFlight ?? count;
    const lane = async () => {
      for (let n = 0; n < count / lanes; n++) await client.confirm('/queue/market.ticks', body);
    };
    return timed(count, () => Promise.all(Array.from({ length: lanes }, lane)));
  },

  async roundTrip(client, count) {
    const next = await listen(client, '/echo');
    const times = [];
    for (const end = Date.now() + 2000; times.length < count && Date.now() < end; ) {
      const [started, answer] = [performance.now(), next()];
      client.publish('/echo', body);
      await answer;
      times.push((performance.now() - started) * 1000);
    }
    times.sort((a, b) => a - b);
    return { median: times[times.length >> 1], p99: times[Math.floor(times.length * 0.99)] };
  },

  subscribe: (client, count) =>
    timed(count, () => Promise.all(Array.from({ length: count }, () => receive(client, '/replay/1/100', 1)))),

  /** Messages whose handler fails, on a server that ignores prefetch. */
  async held({ client }, count) {
    let left = count;
    const failed = new Promise((all) => client.on('error', () => --left === 0 && all()));
    return timed(count, () =>
      Promise.all([failed, client.consume(`/replay/${count}/100`, () => Promise.reject('no'))]),
    );
  },

  /** Each subscription closes while as many receipts are pending. */
  async closeSubscriptions({ client }, count) {
    const all = await Promise.all(Array.from({ length: count }, () => client.subscribe('/replay/0/100')));
    return timed(count, () =>
      Promise.all([...all.map(() => client.publish('/queue/a', body)), ...all.map((each) => each.close())]),
    );
  },

  /** The decoder alone, as no socket can be made to deliver pieces of an exact size. */
  async pieces() {
    const { FrameDecoder } = await import('stomp-actors/protocol');
    const frame = (await import('./traffic.js')).message('0', 0, body.length, job.unsized);
    const decoder = new FrameDecoder({ copy: false });
    return timed(1, () => {
      let frames = 0;
      for (let round = 0; round < 10; round++) {
        for (let at = 0; at < frame.length; at += 1024)
          frames += decoder.decode(frame.subarray(at, at + 1024)).frames.length;
      }
      if (frames !== 10) throw new Error('The frames were not decoded');
    });
  },

  async slowHandler({ client }) {
    await client.consume('/replay/100000000/1024', () => pause(1), { ack: 'auto' });
    await pause(job.seconds * 1000);
    return { live: live() / 2 ** 20 };
  },

  /** Everyday messages with no prefetch, which come faster than a handler or a loop computes. */
  async busyHandler({ client }) {
    let count = 0;
    const compute = (message) => {
      for (const _ of [1, 2, 3]) JSON.stringify(message.json());
      count++;
    };
    const [feed, options] = ['/everyday/100000000', { ack: 'auto' }];
    const loop = async () => {
      for await (const message of await client.subscribe(feed, options)) compute(message);
    };
    if (job.loop) loop();
    else await client.consume(feed, async (message) => compute(message), options);
    const { cpu, milliseconds } = await timed(1, () => pause(job.seconds * 1000));
    return { rate: (count / milliseconds) * 1000, cpu: cpu / count };
  },

  async deafServer(client) {
    const { createServer } = await import('node:net');
    const deaf = createServer((socket) => socket.pause().write('CONNECTED\nversion:1.2\n\n\0')).listen(
      0,
      '127.0.0.1',
    );
    await new Promise((listening) => deaf.on('listening', listening));
    await client.close();
    const stuck = await clients[job.client](`stomp://127.0.0.1:${deaf.address().port}`, job);
    // A producer that never waits, and shrugs off BUFFER_FULL.
    for (const end = Date.now() + job.seconds * 1000; Date.now() < end; await pause(1)) {
      for (let n = 0; n < 20; n++) stuck.publish('/queue/a', body).catch(() => {});
    }
    return { live: live() / 2 ** 20 };
  },

  async idle(_client, count) {
    const before = live();
    const all = [];
    while (all.length < count) all.push(await open());
    const kib = (live() - before) / all.length / 1024;
    const { cpu, milliseconds } = await timed(1, () => pause(20_000));
    return { kib, percent: cpu / milliseconds / 10 };
  },
};

/** Warms up on doubling counts, and returns the count that then lasts about `job.lasts` seconds. */
async function warmUp(client) {
  for (let count = job.count; ; count *= 2) {
    const { rate, milliseconds } = await WORK[job.work](client, count);
    if (milliseconds > 300) return Math.ceil((rate * job.lasts) / job.count) * job.count;
  }
}

if (job.work === 'import') {
  const { milliseconds } = await timed(
    1,
    () => import(job.client === 'stompjs' ? '@stomp/stompjs' : (job.build ?? job.client)),
  );
  await new Promise((sent) => process.send({ milliseconds }, sent));
  process.exit();
}

const client = await open();
if (job.work === 'roundTrip') await WORK.roundTrip(client, job.count / 5);
// Compiling would otherwise fill the smaller run of a pair, and hide growth that is worse than linear.
for (let n = 0; n < (job.rehearsals ?? 0); n++) await WORK[job.work](await open(), job.rehearsalCount);
const result = await WORK[job.work](client, job.lasts ? await warmUp(client) : job.count);
process.send({ ...result, peak: process.resourceUsage().maxRSS / 1024 }, () => process.exit());
