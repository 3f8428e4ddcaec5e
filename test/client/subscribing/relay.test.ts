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

it('reports an ACK that the broker behind the relay refuses', async () => {
  const { broker, client, received } = await scriptedClient({ as: 'artemis', relay: true });
  broker.refuse('ACK');
  (await received(['a'])).messages[0].ack();
  expect((await client.errors.count(1))[0].message).toMatch(/refused ACK/);
});

it('commits only when the acks of the transaction, which COMMIT could overtake, are confirmed', async () => {
  const { broker, client, received } = await scriptedClient({ as: 'activemq', relay: true });
  const { messages } = await received(['a']);
  broker.withhold('ACK');
  const committed = client.transaction((tx) => tx.ack(messages[0]));
  expect(await broker.heard()).toEqual(['BEGIN', 'ACK a']);
  await Promise.all([broker.confirm('ACK'), committed]);
  expect(await broker.heard()).toEqual(['COMMIT']);
});

it('gives unread messages back one step at a time, since the relay could reorder them', async () => {
  const { broker, received } = await scriptedClient({ as: 'rabbitmq', relay: true });
  const { subscription } = await received(['a']);
  broker.withhold('NACK');
  const closed = subscription.close();
  await settle(20);
  expect(await broker.heard()).toEqual(['BEGIN', 'NACK a']);
  await Promise.all([broker.confirm('NACK'), closed]);
  expect(await broker.heard()).toEqual(['UNSUBSCRIBE', 'COMMIT']);
});

it('lets no UNSUBSCRIBE wait for the answer to another', async () => {
  const { broker, client } = await scriptedClient({ as: 'activemq', relay: true });
  const subscriptions = [await client.subscribe('/queue/a'), await client.subscribe('/queue/b')];
  broker.withhold('UNSUBSCRIBE');
  for (const subscription of subscriptions) subscription.close();
  expect(await broker.heard()).toEqual(['UNSUBSCRIBE', 'UNSUBSCRIBE']);
});

it.each([
  ['cut off', '', '', false],
  ['cut off, with a user named', 'user-name:ann\n', '', true],
  ['there', '', '\0', true],
])('takes RabbitMQ for the relay or not if the NUL was %s', async (_, headers, end, relayed) => {
  const socket = { readyState: 1, close() {} };
  socket.send = () =>
    setImmediate(() =>
      socket.onmessage({ data: `CONNECTED\nversion:1.2\nserver:RabbitMQ/4.3.6\n${headers}\n${end}` }),
    );
  const { client } = await scriptedClient({
    transport: undefined,
    url: 'ws://scripted.invalid',
    webSocket: { factory: () => socket, restoreNul: true },
  });
  expect(!!client.info.relay).toBe(relayed);
});
