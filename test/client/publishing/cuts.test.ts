// A cut link looks like a refusal without an ERROR. These are the innocent twins of the rules in `refusals.ts`.
import { describe, expect, it } from 'vitest';
import { range } from '../../support/helpers.js';
import { refusingBroker } from '../../support/refusing-broker.js';

/** Cuts the link under `count` sends, one after another, with `between()` ahead of each. */
async function cutUnder({ publish, cutSends, outcomes, pass }, count, { between, body, options } = {}) {
  for (const _ of range(count)) {
    await between?.();
    cutSends(1);
    await outcomes(publish('a', body, options));
    await pass(6000, 1000);
  }
}

const hasMoved = async ({ outcomes, publish, onFirst }) =>
  (await outcomes(publish('a', 'last'))) && !onFirst('last');

describe.each(['rabbitmq', 'plain'])('on %s, which may refuse any send by closing,', (broker) => {
  it.each([
    [4, false],
    [5, true],
  ])('%i cuts under a send move its destination: %s', async (cuts, moves) => {
    const scene = await refusingBroker({ broker });
    await cutUnder(scene, cuts);
    expect(await hasMoved(scene)).toBe(moves);
  });

  it('a hundred confirms wipe out the cuts before them', async () => {
    const scene = await refusingBroker({ broker });
    await cutUnder(scene, 8, { between: () => Promise.all(range(100).map(() => scene.publish('a'))) });
    expect(await hasMoved(scene)).toBe(false);
  });

  it('no cut counts against a send that asked for no confirm', async () => {
    const scene = await refusingBroker({ broker });
    await cutUnder(scene, 8, { options: { confirm: false } });
    expect(await hasMoved(scene)).toBe(false);
  });
});

it('six cuts in a row dead-letter no job of a transactional worker', async () => {
  const {
    broker: server,
    client,
    peer,
    cutSends,
    pass,
  } = await refusingBroker({ broker: 'rabbitmq', reconnect: { maxDelay: 100 } });
  for (const n of range(10)) await peer.publish('/queue/jobs', `${n}`);
  cutSends(6);
  const work = (job) => client.transaction((tx) => tx.publish('/queue/out', job.text()));
  await client.consume('/queue/jobs', work, { onFailure: { deadLetter: '/queue/dead' } });
  await pass(60_000, 500);
  expect(['out', 'dead'].map((name) => server.depth(`/queue/${name}`))).toEqual([10, 0]);
});

it.each(['activemq', 'artemis'])(
  'on %s, no number of cuts counts against an ordinary send',
  async (broker) => {
    const scene = await refusingBroker({ broker, clientId: 'me', reconnect: { maxDelay: 100 } });
    scene.cutSends(12);
    const sent = range(20).map(() => scene.publish('a', 'x'.repeat(5000), { resend: true }));
    expect(await scene.outcomes(...sent)).toEqual(Array(20).fill('resolved'));
    expect(await hasMoved(scene)).toBe(false);
  },
);

it('counts the closes under a send that Classic is known to refuse so, though it asks for no confirm', async () => {
  const scene = await refusingBroker({ broker: 'activemq' });
  await cutUnder(scene, 5, { options: { confirm: false, headers: { priority: 'high' } } });
  expect(await hasMoved(scene)).toBe(true);
});
