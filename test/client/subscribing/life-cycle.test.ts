import { describe, expect, it } from 'vitest';
import { code, collector, range, settle } from '../../support/helpers.js';
import { scriptedClient, watch } from '../../support/scripted-broker.js';
import { simulatedClient } from '../../support/simulation.js';

const QUEUE = '/queue/a';
const destinations = (broker) => broker.frames('SUBSCRIBE').map(({ headers }) => headers.destination);

describe('a subscription that RabbitMQ cancels', () => {
  async function cancelled(destination, options) {
    const scene = await scriptedClient({ as: 'rabbitmq' });
    const subscription = await scene.client.subscribe(destination, options);
    await scene.broker.error('Server cancelled subscription', { subscription: '1' });
    return { ...scene, subscription };
  }

  it.each([
    [QUEUE, {}, '/amq/queue/a'],
    ['/amq/queue/a', {}, '/amq/queue/a'],
    ['/topic/a', { durable: 'a/b' }, '/amq/queue/a%2Fb'],
  ])('comes back to %s without declaring its queue', async (destination, options, existing) => {
    const { broker, subscription, advance } = await cancelled(destination, options);
    expect(subscription.state).toBe('waiting');
    await advance(100);
    await broker.restart();
    expect([destinations(broker), subscription.state]).toEqual([
      [destination, existing, destination],
      'active',
    ]);
  });

  it('ends if its queue was deleted', async () => {
    const { broker, subscription, advance } = await cancelled(QUEUE);
    broker.refuse('SUBSCRIBE', "NOT_FOUND - no queue 'a' in vhost '/'");
    await advance(100);
    await broker.restart();
    expect([(await subscription.closed).message, destinations(broker).length]).toEqual([
      expect.stringContaining('no queue'),
      2,
    ]);
  });

  it('ends if its queue has no name to find it by', async () => {
    expect(await (await cancelled('/topic/a')).subscription.closed).toMatchObject(code('BROKER_ERROR'));
  });
});

describe('a full window', () => {
  it('of messages that nobody acknowledges is stalled after a few seconds, with one error', async () => {
    const { client, advance } = await simulatedClient();
    await Promise.all(range(5).map((n) => client.publish(QUEUE, `${n}`)));
    const subscription = await client.subscribe(QUEUE, { prefetch: 2 });
    const first = [await subscription.receive(), await subscription.receive()][0];
    await advance(10_000);
    expect(subscription.state, 'nobody waits for more').toBe('active');
    watch(subscription.receive({ timeout: 10 }));
    await advance(10);
    await advance(10_000);
    expect(subscription.state, 'nobody waits any longer').toBe('active');
    first.ack();
    const third = await subscription.receive();
    const next = watch(subscription.receive());
    await advance(2999);
    expect(subscription.state).toBe('active');
    await advance(1);
    await advance(10_000);
    expect([subscription.state, subscription.stats().held, client.errors.items]).toMatchObject([
      'stalled',
      2,
      [code('BUFFER_FULL')],
    ]);
    third.ack();
    expect([await next(), subscription.state]).toEqual([['resolved'], 'active']);
  });

  it('is not stalled while handlers work on it', async () => {
    const { client, advance } = await simulatedClient();
    await client.publish(QUEUE, 'a');
    const consumer = await client.consume(QUEUE, () => new Promise(() => {}), {
      prefetch: 1,
      concurrency: 2,
    });
    await advance(5000);
    expect([consumer.state, consumer.stats().running, client.errors.items]).toEqual(['active', 1, []]);
  });
});

it('unsubscribes, and says so, when held messages pass the bound on a server without prefetch', async () => {
  const { broker, client } = await scriptedClient({ buffers: { inbound: 2000 } });
  const consumer = await client.consume(QUEUE, () => JSON.parse('{'));
  for (const body of 'abcd') await broker.deliver(body);
  expect([consumer.state, await broker.heard(), client.errors.items.at(-1).code]).toEqual([
    'stalled',
    ['UNSUBSCRIBE'],
    'BUFFER_FULL',
  ]);
  consumer.resume();
  await settle();
  expect(consumer.state).toBe('active');
});

describe('pause()', () => {
  it.each(['client-individual', 'auto'])(
    'with ack %s stops one consumer, in bounded memory, through a reconnect',
    async (ack) => {
      const { client, broker, advance } = await simulatedClient({ buffers: { inbound: 20_000 } });
      const [paused, other] = [collector(), collector()];
      const consumer = await client.consume(QUEUE, ({ headers }) => paused.push(Number(headers.n)), { ack });
      await client.consume('/queue/b', other.push);
      consumer.pause();
      for (const n of range(300)) await client.publish(QUEUE, new Uint8Array(1000), { headers: { n } });
      broker.dropConnections();
      await advance(100);
      await client.publish('/queue/b', 'x');
      await other.count(1);
      expect([consumer.state, paused.items]).toEqual(['paused', []]);
      expect(consumer.stats().buffered).toBeLessThanOrEqual(100);
      consumer.resume();
      expect([await paused.count(300), consumer.state, client.errors.items]).toEqual([
        range(300),
        'active',
        [],
      ]);
    },
  );

  it('says when a topic must be left to keep the bound', async () => {
    const { client } = await simulatedClient({ buffers: { inbound: 20_000 } });
    const subscription = await client.subscribe('/topic/a', { ack: 'auto' });
    subscription.pause();
    for (const _ of range(50)) await client.publish('/topic/a', new Uint8Array(1000));
    expect([subscription.poll(), client.errors.items]).toMatchObject([undefined, [code('BUFFER_FULL')]]);
    subscription.resume();
    expect(subscription.poll().body).toHaveLength(1000);
  });
});

it('counts what a consumer and a subscription have done', async () => {
  const { client } = await simulatedClient();
  for (const body of ['1', '{', '2'])
    for (const queue of [QUEUE, '/queue/b']) await client.publish(queue, body);
  const [consumer, subscription] = [
    await client.consume(QUEUE, (message) => message.json()),
    await client.subscribe('/queue/b'),
  ];
  await settle();
  subscription.poll().ack();
  subscription.poll();
  expect([consumer.stats(), subscription.stats()]).toEqual([
    { buffered: 0, running: 0, held: 1, handled: 2, failed: 1 },
    { buffered: 1, running: 0, held: 1, handled: 1, failed: 0 },
  ]);
});

it('subscribes again after a pause that overflowed while its connection was ending', async () => {
  const { broker, client } = await scriptedClient({ buffers: { inbound: 10_000 } });
  const subscription = await client.subscribe(QUEUE, { ack: 'auto' });
  await broker.deliver('x'.repeat(6000), { 'message-id': '1' });
  client.reconnect();
  subscription.pause();
  await client.ready();
  subscription.resume();
  await settle();
  expect([subscription.state, broker.frames('SUBSCRIBE').length]).toEqual(['active', 2]);
});

it('bounds the backlog of a server that ignores prefetch, while handlers await publishes', async () => {
  const { broker, client, advance } = await scriptedClient({ as: 'activemq', buffers: { inbound: 50_000 } });
  broker.withhold('SEND');
  await client.consume(QUEUE, () => client.publish('/queue/out', 'x'), { prefetch: 2 });
  for (const n of range(60)) await broker.deliver('x'.repeat(10_000), { 'message-id': n });
  expect(client.stats().inboundBytes).toBeLessThan(5 * 50_000);
  await advance(1000);
  expect(client.errors.items[0].message).toMatch(/no prefetch window bounds/);
});

it('subscribes durably only once the subscription of that name has closed', async () => {
  const { broker, client } = await scriptedClient({ as: 'activemq', clientId: 'me' });
  const first = await client.subscribe('/topic/a', { durable: 'feed' });
  broker.withhold('UNSUBSCRIBE');
  const outcomes = watch(first.close(), client.subscribe('/topic/a', { durable: 'feed' }));
  expect([await outcomes(), broker.frames('SUBSCRIBE').length]).toEqual([['pending', 'pending'], 1]);
  await broker.confirm('UNSUBSCRIBE');
  expect(await outcomes()).toEqual(['resolved', 'resolved']);
});
