import { describe, expect, it } from 'vitest';
import { code, gate, range, settle } from '../../support/helpers.js';
import { scriptedClient, watch } from '../../support/scripted-broker.js';
import { simulatedClient } from '../../support/simulation.js';

const QUEUE = '/queue/a';
const KEPT = { durable: true, 'auto-delete': false };

it.each([
  ['dropped', 'rabbitmq', '/amq/queue/a', {}, {}],
  ['kept', 'rabbitmq', QUEUE, { exclusive: true }, {}],
  ['kept', 'rabbitmq', QUEUE, { 'auto-delete': true }, {}],
  ['kept', 'rabbitmq', QUEUE, { 'x-expires': 100 }, {}],
  ['kept', 'rabbitmq', '/exchange/e/k', {}, {}],
  ['kept', 'rabbitmq', '/exchange/e/k', KEPT, {}],
  ['dropped', 'rabbitmq', '/topic/a', KEPT, {}],
  ['kept', 'rabbitmq', '/topic/a', { durable: true, 'x-queue-name': 'shared' }, {}],
  ['dropped', 'activemq', 'a', {}, { destination: QUEUE }],
  ['kept', 'activemq', 'topic://a', {}, { destination: '/topic/a' }],
  ['kept', 'activemq', '/temp-queue/a', {}, {}],
  ['kept', 'activemq', '/queue/a,/topic/b', {}, { destination: '/topic/b' }],
  ['dropped', 'activemq', '/topic/a', { 'activemq.subscriptionName': 'mine' }, {}],
  ['kept', 'artemis', 'news', {}, {}],
  ['kept', 'artemis', 'news', {}, { 'destination-type': 'MULTICAST' }],
  ['dropped', 'artemis', 'orders', {}, { 'destination-type': 'ANYCAST' }],
  ['dropped', 'artemis', 'orders', { 'subscription-type': 'ANYCAST' }, {}],
  ['dropped', 'artemis', 'news::mine', {}, { 'destination-type': 'MULTICAST' }],
  ['kept', 'plain', QUEUE, {}, {}],
])(
  'an unread message is %s after a cut on %s, from %s with %j and %j',
  async (fate, as, destination, headers, own) => {
    const { broker, client } = await scriptedClient({ as });
    const subscription = await client.subscribe(destination, { headers });
    await broker.deliver('a', own);
    await broker.restart();
    expect(subscription.poll() ? 'kept' : 'dropped').toBe(fate);
  },
);

describe('requeue()', () => {
  it('acknowledges no earlier message in client mode', async () => {
    const { broker, received } = await scriptedClient({ as: 'activemq' });
    const [a, b] = (await received(['a', 'b'], { ack: 'client' })).messages;
    await b.requeue();
    expect(await broker.heard()).toEqual(['SEND b']);
    a.ack();
    expect(await broker.heard()).toEqual(['ACK b']);
  });

  it('keeps the copy in this subscription where it might reach other subscribers', async () => {
    const { broker, client } = await scriptedClient({ as: 'artemis' });
    const counts = [];
    await client.consume('news', (message) => {
      counts.push(message.headers['x-requeue-count']);
      return message.requeue({ maxRedeliveries: 2 });
    });
    await broker.deliver('a');
    expect([await broker.heard(), counts]).toEqual([
      ['SEND a', 'ACK a'],
      [undefined, '1', '2'],
    ]);
    expect(broker.last('SEND').headers.destination).toBe('/queue/DLQ');
  });
});

describe('a RabbitMQ stream', () => {
  async function reading(offsets, headers = { 'x-queue-type': 'stream', 'x-stream-offset': 'first' }) {
    const scene = await scriptedClient({ as: 'rabbitmq' });
    const subscription = await scene.client.subscribe(QUEUE, { headers });
    for (const offset of offsets) await scene.broker.deliver(`${offset}`, { 'x-stream-offset': offset });
    const resumesAt = async () => {
      await scene.broker.restart();
      return scene.broker.last('SUBSCRIBE').headers['x-stream-offset'];
    };
    return { ...scene, subscription, resumesAt, messages: offsets.map(() => subscription.poll()) };
  }

  it.each([
    [[], 'offset=7'],
    [[0, 2], 'offset=8'],
    [[0, 1, 2], 'offset=10'],
  ])(
    'resumes after the last message that was finished in order, given acks for %j',
    async (acked, offset) => {
      const { messages, resumesAt } = await reading([7, 8, 9]);
      for (const index of acked) messages[index].ack();
      expect([await resumesAt(), await resumesAt()]).toEqual([offset, offset]);
    },
  );

  it('resumes at the time of the first SUBSCRIBE if nothing has come', async () => {
    const { resumesAt } = await reading([], { 'x-queue-type': 'stream' });
    expect(await resumesAt()).toMatch(/^timestamp=\d{10}$/);
  });

  it('is left with a plain UNSUBSCRIBE, and takes no NACK or copy', async () => {
    const { broker, subscription, messages } = await reading([1]);
    expect(() => messages[0].nack()).toThrow(expect.objectContaining(code('UNSUPPORTED')));
    await expect(messages[0].requeue()).rejects.toMatchObject(code('UNSUPPORTED'));
    await subscription.close();
    expect(await broker.heard()).toEqual(['UNSUBSCRIBE']);
  });

  it('is not assumed because a header was passed on to a queue', async () => {
    expect(await (await reading([1], {})).resumesAt()).toBeUndefined();
  });
});

describe.each(['client', 'subscription'])('closing the %s', (which) => {
  it('gives unread messages back to RabbitMQ, in transactions of a size that it allows', async () => {
    const { broker, client } = await scriptedClient({ as: 'rabbitmq' });
    const subscription = await client.subscribe(QUEUE, { prefetch: 2000 });
    await Promise.all(range(1500).map((n) => broker.deliver(`${n}`)));
    await { client, subscription }[which].close();
    const nacks = broker.frames('NACK');
    const sizes = (await broker.heard())
      .join()
      .split('COMMIT')
      .map((part) => part.split('NACK').length - 1);
    expect([sizes, new Set(nacks.map(({ headers }) => headers.requeue))]).toEqual([
      [1000, 500, 0],
      new Set(['true']),
    ]);
  });

  it('gives back what RabbitMQ was delivering at that moment', async () => {
    const { broker, client } = await scriptedClient({ as: 'rabbitmq', connected: { session: 's' } });
    const subscription = await client.subscribe(QUEUE);
    await broker.deliver('T_1@@s@@4');
    const answer = broker.withhold('COMMIT');
    const closed = { client, subscription }[which].close();
    await broker.error("Subscription not found: There is no current subscription with tag 'T_1'.");
    answer();
    await broker.confirm('COMMIT');
    await closed;
    expect(broker.frames('NACK').map(({ headers }) => headers.id)).toEqual(['T_1@@s@@4', 'T_1@@s@@5']);
    expect(client.errors.items).toEqual([]);
  });

  it('unsubscribes from an auto queue first, and then waits for the body of its loop', async () => {
    const { broker, client } = await simulatedClient();
    const subscription = await client.subscribe(QUEUE, { ack: 'auto' });
    const loop = subscription[Symbol.asyncIterator]();
    await client.publish(QUEUE, 'first');
    await loop.next();
    const closed = watch({ client, subscription }[which].close());
    await client.publish(QUEUE, 'later');
    expect([await closed(), broker.depth(QUEUE)]).toEqual([['pending'], 1]);
    await loop.next();
    expect(await closed()).toEqual(['resolved']);
  });

  it('still gives the messages back when its time is up', async () => {
    const { broker, client, advance } = await scriptedClient({ as: 'rabbitmq' });
    const subscription = await client.consume(QUEUE, () => gate().opened);
    for (const body of 'ab') await broker.deliver(body);
    watch({ client, subscription }[which].close({ timeout: 50 }));
    await advance(50);
    expect(broker.frames('NACK')).toHaveLength(2);
  });
});

it('leaves only the failing message to be counted by RabbitMQ after onFailure "disconnect"', async () => {
  const { broker, client } = await scriptedClient({ as: 'rabbitmq' });
  const failure = gate();
  await client.consume(QUEUE, () => failure.opened.then(() => JSON.parse('{')), { onFailure: 'disconnect' });
  for (const body of 'abc') await broker.deliver(body);
  failure.open();
  await settle(20);
  expect([client.state, broker.frames('NACK').map(({ headers }) => headers.id)]).toEqual([
    'closed',
    ['b', 'c'],
  ]);
});

describe('nack({ requeue })', () => {
  it.each([
    ['rabbitmq', false, 'false'],
    ['rabbitmq', true, 'true'],
    ['activemq', false, undefined],
  ])('on %s writes NACK for %s', async (as, requeue, header) => {
    const { broker, received } = await scriptedClient({ as });
    (await received(['a'])).messages[0].nack({ requeue });
    expect([await broker.heard(), broker.last('NACK').headers.requeue]).toEqual([['NACK a'], header]);
  });

  it.each([
    ['artemis', false],
    ['plain', false],
    ['activemq', true],
  ])('on %s is unsupported for %s', async (as, requeue) => {
    const [message] = (await (await scriptedClient({ as })).received(['a'])).messages;
    expect(() => message.nack({ requeue })).toThrow(expect.objectContaining(code('UNSUPPORTED')));
  });
});
