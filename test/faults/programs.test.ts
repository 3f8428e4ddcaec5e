// The random programs of `test/support/programs.ts`, on real brokers.
import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { startActiveMq6 } from '../brokers/servers/activemq.js';
import { startArtemis } from '../brokers/servers/artemis.js';
import { startRabbit } from '../brokers/servers/rabbitmq.js';
import { GUEST } from '../brokers/suites.js';
import { range, testClient } from '../support/helpers.js';
import { programs, runProgram } from '../support/programs.js';
import { startProxy } from '../support/proxy.js';
import { SEED, SHORT } from './seed.js';

const RUNS = Number(process.env.PROGRAM_RUNS ?? (SHORT ? 8 : 200));
const PATIENCE = 20_000;

it.each([
  [
    'RabbitMQ',
    startRabbit,
    {
      queueHeaders: { 'x-queue-type': 'quorum' },
      refused: (name) => ({ destination: `/exchange/missing-${name}/key` }),
    },
  ],
  [
    'Classic',
    startActiveMq6,
    {
      brokersDeadLetters: '/queue/ActiveMQ.DLQ',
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
    { strands: true, brokersDeadLetters: 'DLQ', refused: (name) => ({ destination: `fixed.${name}` }) },
  ],
])(
  `keeps the promises through ${RUNS} random programs on %s (SEED=${SEED})`,
  { timeout: 0 },
  async (name, start, traits) => {
    const broker = await start();
    onTestFinished(() => broker.stop());
    const proxy = await startProxy(broker.url);
    onTestFinished(proxy.close);
    const metronome = await testClient({ url: broker.url, ...GUEST });
    const roundTrip = () => metronome.publish('/topic/ticks', '', { persistent: false });
    const world = {
      ...traits,
      options: { url: broker.url, ...GUEST },
      faulty: () => ({ url: proxy.url, cut: proxy.drop }),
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
    let messages = 0;
    const property = fc.asyncProperty(programs, async (program) => {
      messages += await runProgram(world, program);
    });
    await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
    console.log(`${name}: ${RUNS} programs, ${messages} messages`);
    expect(messages).toBeGreaterThan(RUNS);
  },
);
