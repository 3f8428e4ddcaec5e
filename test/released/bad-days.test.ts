// The checks of the bad days are worth something only if they catch the release that had those faults.
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { badDays, CHECKS, runBadDay } from '../support/bad-days.js';
import { simulatedWorld } from '../support/simulated-world.js';
import { sourceOf } from './history.js';

it('2a61d01 fails each check of the bad days', async () => {
  const { connect } = await import(`${sourceOf('2a61d01')}/index.ts`);
  const failed = new Set();
  for (const day of fc.sample(badDays, { seed: 1, numRuns: 60 })) {
    await using world = await simulatedWorld({ broker: 'rabbitmq' });
    for (const check of Object.keys(await runBadDay(connect, world, day))) failed.add(check);
  }
  const { finished: _, ...noticed } = CHECKS;
  expect([...failed]).toEqual(expect.arrayContaining(Object.values(noticed)));
});
