import { describe, expect, it } from 'vitest';
import { code, range, settle } from '../../support/helpers.js';
import { scriptedClient } from '../../support/scripted-broker.js';
import { simulatedClient } from '../../support/simulation.js';

const QUEUE = '/queue/a';
const HOME_DOWN =
  "NOT_FOUND - home node 'rabbit@b' of durable queue 'a' in vhost '/' is down or inaccessible";

describe('a subscription that is refused on its return', () => {
  /** The embedded broker closes after each refusal. */
  async function refused(words, options) {
    const rule = { words: undefined };
    const refuse = ({ command, headers }) =>
      command === 'SUBSCRIBE' && headers.destination.includes('bad') ? rule.words : undefined;
    const scene = await simulatedClient({ heartbeat: { send: 0, receive: 0 }, ...options }, { refuse });
    const [bad, good] = [
      await scene.client.subscribe('/queue/bad'),
      await scene.client.subscribe('/queue/good'),
    ];
    rule.words = words;
    scene.broker.dropConnections();
    await settle();
    return { ...scene, rule, bad, good };
  }

  it('waits with backoff, while publishes and the others go on, and then comes back', async () => {
    const { client, broker, advance, rule, bad, good } = await refused('Temporarily unavailable');
    const published = [];
    for (const n of range(200)) {
      published.push(client.publish('/queue/out', `${n}`, { timeout: 500 }));
      await advance(100);
    }
    await Promise.all([...published, client.publish('/queue/good', 'x')]);
    expect([bad.state, good.state, good.poll().text(), broker.depth('/queue/out')]).toEqual([
      'waiting',
      'active',
      'x',
      200,
    ]);
    expect(client.errors.items).toMatchObject([
      { message: expect.stringMatching(/tried again.*unavailable/) },
    ]);
    rule.words = undefined;
    await advance(30_000);
    await client.publish('/queue/bad', 'back');
    expect([bad.state, bad.poll().text(), broker.connections]).toEqual(['active', 'back', 1]);
  });

  it('costs the others only a few connections, however long it lasts and however many it is', async () => {
    const { client, advance, broker, rule } = await refused(undefined);
    await advance(100);
    const more = await Promise.all(range(20).map((n) => client.subscribe(`/queue/bad${n}`)));
    rule.words = 'Try again later';
    broker.dropConnections();
    for (const _ of range(100)) await advance(5000);
    expect(client.stats().reconnects).toBeLessThan(9);
    rule.words = undefined;
    await advance(30_000);
    expect(new Set(more.map(({ state }) => state))).toEqual(new Set(['active']));
  });

  it.each(['Access denied: account locked', 'No such queue', "No such queue 'try again later'"])(
    'ends for "%s"',
    async (words) => {
      const { advance, bad, good } = await refused(words);
      for (const _ of range(2)) await advance(100);
      expect([await bad.closed, bad.state, good.state]).toMatchObject([
        code('BROKER_ERROR'),
        'closed',
        'active',
      ]);
    },
  );

  it('leaves no timer when it is closed meanwhile', async () => {
    const { broker, client } = await scriptedClient({ as: 'rabbitmq' });
    await client.subscribe(QUEUE);
    broker.refuse('SUBSCRIBE', HOME_DOWN);
    await broker.restart();
    await client.close();
    expect(broker.clock.timeouts.size).toBe(0);
  });
});

it('rejects a first subscribe that is refused, whatever the words', async () => {
  const { broker, client } = await scriptedClient({ as: 'rabbitmq' });
  broker.refuse('SUBSCRIBE', HOME_DOWN);
  await expect(client.subscribe(QUEUE)).rejects.toMatchObject(code('BROKER_ERROR'));
});
