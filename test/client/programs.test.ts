import fc from 'fast-check';
import { startBroker } from 'stomp-actors/testing';
import { expect, it } from 'vitest';
import { SimulatedClock } from 'xstate';
import { range, settle } from '../support/helpers.js';
import { programs, runProgram } from '../support/programs.js';

const runs = { seed: Number(process.env.SEED ?? 61613), numRuns: Number(process.env.PROGRAM_RUNS ?? 60) };

/** The embedded broker, in memory and on a simulated clock. */
async function inSimulation(program, options) {
  const clock = new SimulatedClock();
  const refuse = ({ command, headers }) =>
    command === 'SEND' && /refused/.test(headers.destination) ? 'Full' : undefined;
  await using broker = await startBroker({ clock, refuse, record: false });
  const tick = async (time) => {
    await settle(2);
    clock.increment(time);
  };
  const world = {
    options: { transport: broker.transport, clock, heartbeat: { send: 0, receive: 0 } },
    brokersDeadLetters: '/queue/DLQ',
    refused: (name) => ({ destination: `/queue/refused-${name}` }),
    faulty() {
      const dials = [];
      return {
        transport: (dial) => dials.push(dial) && broker.transport(dial),
        cut: () => dials.splice(0).map((dial) => dial.closed(new Error('The link was cut'))),
      };
    },
    slowly: () => new Promise((resolve) => clock.setTimeout(resolve, 50)),
    async pass(time) {
      for (const _ of range(10)) await tick(time / 10);
    },
    async until(test) {
      for (let turn = 0; turn < 600 && !test(); turn++) await tick(Math.min(turn, 20));
      return !!test();
    },
  };
  await runProgram(world, program, options);
  await settle();
  expect([broker.connections, clock.timeouts.size], 'promise 4: nothing is left').toEqual([0, 0]);
}

it(`keeps the promises through random programs (SEED=${runs.seed})`, { timeout: 0 }, async () => {
  await fc.assert(fc.asyncProperty(programs, inSimulation), { ...runs, endOnFailure: !process.env.SHRINK });
});

it('catches a worker that acknowledges before it works', { timeout: 0 }, async () => {
  const careless = fc.asyncProperty(programs, (program) => inSimulation(program, { careless: true }));
  const { errorInstance } = await fc.check(careless, { seed: 1, numRuns: 100, endOnFailure: true });
  expect(errorInstance.message).toMatch(/no message is lost/);
});
