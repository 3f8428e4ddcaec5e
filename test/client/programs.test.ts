import fc from 'fast-check';
import { connect } from 'stomp-actors';
import { expect, it } from 'vitest';
import { badDays, runBadDay } from '../support/bad-days.js';
import { settle } from '../support/helpers.js';
import { programs, runProgram } from '../support/programs.js';
import { simulatedWorld } from '../support/simulated-world.js';

const runs = { seed: Number(process.env.SEED ?? 61613), numRuns: Number(process.env.PROGRAM_RUNS ?? 60) };

async function inSimulation(program, options) {
  await using world = await simulatedWorld();
  const { broker, clock } = world;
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

it(`harms no sound job on random bad days (SEED=${runs.seed})`, { timeout: 0 }, async () => {
  const property = fc.asyncProperty(badDays, async (day) => {
    // RabbitMQ is the broker whose refusals look most like a cut link.
    await using world = await simulatedWorld({ broker: 'rabbitmq' });
    expect(await runBadDay(connect, world, day)).toEqual({});
  });
  await fc.assert(property, { ...runs, endOnFailure: !process.env.SHRINK });
});
