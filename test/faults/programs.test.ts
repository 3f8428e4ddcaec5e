// The random programs of `test/support/programs.ts` and `bad-days.ts`, on real brokers.
import fc from 'fast-check';
import { connect } from 'stomp-actors';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startActiveMq6 } from '../brokers/servers/activemq.js';
import { startArtemis } from '../brokers/servers/artemis.js';
import { startRabbit } from '../brokers/servers/rabbitmq.js';
import { GUEST, useServer } from '../brokers/suites.js';
import { badDays, runBadDay } from '../support/bad-days.js';
import { range, testClient } from '../support/helpers.js';
import { programs, runProgram } from '../support/programs.js';
import { startProxy } from '../support/proxy.js';
import { SEED, SHORT } from './seed.js';

const RUNS = Number(process.env.PROGRAM_RUNS ?? (SHORT ? 8 : 200));
/** A real restart takes seconds, so after this many the links are only cut. */
const RESTARTS = SHORT ? 1 : 6;
const PATIENCE = 20_000;

describe.each([
  [
    'RabbitMQ',
    startRabbit,
    {
      queueHeaders: { 'x-queue-type': 'quorum' },
      badHeaders: { 'user-id': 'nobody' },
      refused: (name) => ({ destination: `/exchange/missing-${name}/key` }),
    },
  ],
  [
    'Classic',
    startActiveMq6,
    {
      brokersDeadLetters: '/queue/ActiveMQ.DLQ',
      badHeaders: { priority: 'high' },
      // Without an ERROR, each of the first two destinations takes five closes to count as refused.
      mostLosses: 14,
      // It refuses the name with an ERROR that the connection survives, and the header by closing without a word.
      refused: (name) => ({
        destination: `/remote-temp-queue/ID:${name}:1:1`,
        headers: { priority: 'high' },
      }),
    },
  ],
  [
    'Artemis',
    () => startArtemis({ newest: true }),
    {
      strands: true,
      badHeaders: { expires: 'soon' },
      brokersDeadLetters: 'DLQ',
      refused: (name) => ({ destination: `fixed.${name}` }),
    },
  ],
])(`on %s (SEED=${SEED})`, { timeout: 0 }, (name, start, traits) => {
  const server = useServer(start);

  async function realWorld() {
    const broker = server();
    const proxy = await startProxy(broker.url);
    onTestFinished(() => proxy.close());
    const metronome = await testClient({ url: broker.url, ...GUEST, reconnect: { maxDelay: 200 } });
    const roundTrip = () => metronome.publish('/topic/ticks', '', { persistent: false, resend: true });
    let [skipped, restarts] = [0, 0];
    const clock = { setTimeout, clearTimeout, now: () => performance.now() + skipped };
    const stall = () => {
      for (const link of proxy.links) link.down = 'stall';
    };
    return {
      ...traits,
      options: { url: broker.url, ...GUEST, clock, heartbeat: { send: 0, receive: 0 } },
      faulty: () => ({ url: proxy.url, cut: proxy.drop, stall }),
      skip: (time) => (skipped += time),
      restart: () => (restarts++ < RESTARTS ? broker.restart('SIGTERM') : proxy.drop()),
      freeStranded:
        traits.strands &&
        (() => broker.restart('SIGTERM').then(() => console.log(`${name} was restarted to free a message`))),
      slowly: () => roundTrip().then(roundTrip),
      async pass(time) {
        for (const _ of range(Math.min(time / 10, 30))) await roundTrip();
      },
      async until(test) {
        for (const end = Date.now() + PATIENCE; !test() && Date.now() < end; ) await roundTrip();
        return !!test();
      },
    };
  }

  it(`keeps the promises through ${RUNS} random programs`, async () => {
    const world = await realWorld();
    let messages = 0;
    const property = fc.asyncProperty(programs, async (program) => {
      messages += await runProgram(world, program);
    });
    await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
    console.log(`${name}: ${RUNS} programs, ${messages} messages`);
    expect(messages).toBeGreaterThan(RUNS);
  });

  it(`harms no sound job on ${RUNS} bad days`, async () => {
    const world = await realWorld();
    const property = fc.asyncProperty(badDays, async (day) => {
      expect(await runBadDay(connect, world, day)).toEqual({});
    });
    await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
  });
});
