import { describe, expect, it } from 'vitest';
import { code, range, testClient } from '../../support/helpers.js';
import { scriptedBroker, scriptedClient, watch } from '../../support/scripted-broker.js';

const DENIED = 'Failed to send message to ExecutorSubscribableChannel[clientInboundChannel]';

describe('a server without receipts that denies', () => {
  async function denying(denied, words = DENIED) {
    const broker = scriptedBroker();
    broker.on(
      ({ headers }) => denied.includes(headers.destination),
      () => broker.closeWithError(words),
    );
    const client = await testClient({
      transport: broker.transport,
      clock: broker.clock,
      broker: 'spring',
      reconnect: { jitter: 0 },
    });
    const subscriptions = await Promise.all(range(9).map((n) => client.subscribe(`/topic/${n}`)));
    const states = async () => {
      for (const _ of range(200)) await broker.advance(100);
      return subscriptions.map(({ state }) => state[0]).join('');
    };
    return { client, subscriptions, states };
  }

  it('two subscriptions ends those, and keeps the rest', async () => {
    const { subscriptions, states, client } = await denying(['/topic/2', '/topic/7']);
    expect([await states(), await subscriptions[2].closed, client.state]).toMatchObject([
      'aacaaaaca',
      code('BROKER_ERROR'),
      'connected',
    ]);
  });

  it('nothing, but is unavailable for a while, ends no subscription', async () => {
    const denied = ['/topic/2'];
    const { states } = await denying(denied, 'Broker not available.');
    await states();
    denied.pop();
    await states();
    expect(await states()).toBe('aaaaaaaaa');
  });

  it('a send ends no subscription', async () => {
    const { client, states } = await denying(['/app/secret']);
    await client.publish('/app/secret', 'x');
    expect(await states()).toBe('aaaaaaaaa');
  });
});

describe('on Spring', () => {
  it('restores all subscriptions at once after a denied SEND, and tries them together after a second', async () => {
    const { broker, client, advance } = await scriptedClient({ broker: 'spring' });
    broker.on('SEND denied', () => broker.closeWithError('Failed to send message to clientInboundChannel'));
    const subscriptions = await Promise.all(range(8).map((n) => client.subscribe(`/topic/${n}`)));
    for (const wait of [0, 1000]) {
      await client.publish('/app/a', 'denied');
      await advance(100);
      const next = watch(client.publish('/app/a', 'next'));
      await advance(wait);
      expect([await next(), new Set(subscriptions.map(({ state }) => state))]).toEqual([
        ['resolved'],
        new Set(['active']),
      ]);
    }
  });

  it('finds a denied subscription though each connection also has a SEND', async () => {
    const { broker, client, advance } = await scriptedClient({ broker: 'spring' });
    broker.on(
      ({ headers }) => headers.destination === '/topic/2',
      () => setImmediate(() => broker.closeWithError('Denied')),
    );
    client.on('connect', () => client.publish('/app/join', '').catch(() => {}));
    const subscriptions = await Promise.all(range(4).map((n) => client.subscribe(`/topic/${n}`)));
    for (const _ of range(100)) await advance(100);
    expect(subscriptions.map(({ state }) => state)).toEqual(['active', 'active', 'closed', 'active']);
    expect((await subscriptions[2].closed).message).toContain('"/topic/2"');
  });
});
