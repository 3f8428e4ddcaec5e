import { expect, it } from 'vitest';
import { settle } from '../../support/helpers.js';
import { scriptedClient } from '../../support/scripted-broker.js';

it('fails a subscription that the relay never answers, and keeps the connection', async () => {
  const { broker, client, advance } = await scriptedClient({
    as: 'rabbitmq',
    relay: true,
    receiptTimeout: 1000,
  });
  broker.withhold('SUBSCRIBE');
  const failure = client.subscribe('/typo', { timeout: 60_000 }).catch((error) => error.message);
  await advance(1000);
  expect([await failure, client.stats().reconnects, await broker.heard()]).toEqual([
    expect.stringContaining('"/typo"'),
    0,
    [],
  ]);
});

it.each(['/topic/a', '/queue/a'])(
  'does not let the UNSUBSCRIBE for %s overtake its SUBSCRIBE',
  async (destination) => {
    const { broker, client } = await scriptedClient({ as: 'rabbitmq', relay: true });
    broker.withhold('SUBSCRIBE');
    const cancel = new AbortController();
    client.subscribe(destination, { signal: cancel.signal }).catch(() => {});
    await settle();
    cancel.abort();
    await settle(20);
    expect(await broker.heard()).toEqual([]);
    await broker.confirm('SUBSCRIBE');
    await settle(20);
    expect(await broker.heard()).toContain('UNSUBSCRIBE');
  },
);
