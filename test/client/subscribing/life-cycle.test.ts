import { describe, expect, it } from 'vitest';
import { code, collector, range, settle, testClient } from '../../support/helpers.js';
import { scriptedBroker, scriptedClient, watch } from '../../support/scripted-broker.js';
import { simulatedClient } from '../../support/simulation.js';

const QUEUE = '/queue/a';
const HOME_DOWN =
  "NOT_FOUND - home node 'rabbit@b' of durable queue 'a' in vhost '/' is down or inaccessible";
const DENIED = 'Failed to send message to ExecutorSubscribableChannel[clientInboundChannel]';
const destinations = (broker) => broker.frames('SUBSCRIBE').map(({ headers }) => headers.destination);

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
