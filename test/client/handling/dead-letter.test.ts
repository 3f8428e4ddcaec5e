import { headerValues } from 'stomp-actors/protocol';
import { describe, expect, it } from 'vitest';
import { code, gate } from '../../support/helpers.js';
import { scriptedClient, watch } from '../../support/scripted-broker.js';

const QUEUE = '/queue/a';
const DEAD = '/queue/dead';

/** A consumer whose handler always fails into the dead-letter queue. */
async function failing({ destination = QUEUE, ack, handler, error = new Error('no'), ...options } = {}) {
  const scene = await scriptedClient(options);
  const fail = async () => {
    await handler?.();
    throw error;
  };
  const consumer = await scene.client.consume(destination, fail, { ack, onFailure: { deadLetter: DEAD } });
  return { ...scene, consumer };
}

async function one({ as, ...options } = {}) {
  const scene = await scriptedClient({ as });
  const { subscription, messages } = await scene.received(['a'], options);
  return { ...scene, subscription, message: messages[0] };
}

describe('a dead letter', () => {
  it('is acknowledged only after its copy is confirmed, and closing waits for that', async () => {
    const { broker, consumer } = await failing();
    broker.withhold('SEND');
    await broker.deliver('a');
    watch(consumer.close());
    expect(await broker.heard()).toEqual(['SEND a']);
    await broker.confirm('SEND');
    expect(await broker.heard()).toEqual(['ACK a', 'UNSUBSCRIBE']);
  });

  it('is held if its copy is refused', async () => {
    const { broker, client } = await failing();
    broker.refuse('SEND');
    await broker.deliver('a');
    expect(await broker.heard()).toEqual(['SEND a']);
    expect(client.errors.items).toMatchObject([{ message: 'no' }, code('BROKER_ERROR')]);
  });

  it('keeps the headers of the message, drops those of the delivery, and says where and why', async () => {
    const { broker } = await failing({ destination: '/queue/*', error: new Error('bad input') });
    const own = { 'my-ack': '1', 'ack-by': '2', 'content-type': 'text/plain' };
    const delivery = { redelivered: true, persistent: false, transaction: 't', destination: QUEUE };
    await broker.deliver('a', { ...own, ...delivery, tag: ['x', 'y'] });
    const copy = broker.last('SEND');
    expect({ ...copy.headers }).toEqual({
      ...own,
      tag: 'x',
      destination: DEAD,
      persistent: 'true',
      'x-original-destination': QUEUE,
      'x-error': 'bad input',
      'content-length': '1',
      receipt: expect.any(String),
    });
    expect(headerValues(copy, 'tag')).toEqual(['x', 'y']);
  });

  it.each([
    ['rabbitmq', 'expiration'],
    ['rabbitmq', 'x-queue-type'],
    ['activemq', 'expires'],
  ])('loses what %s adds as %s', async (as, name) => {
    const { broker } = await failing({ as });
    await broker.deliver('a', { [name]: '1' });
    expect(broker.last('SEND').headers[name]).toBeUndefined();
  });

  it('has an error header even if the error has no words', async () => {
    const { broker } = await failing({ error: '' });
    await broker.deliver('a');
    expect(broker.last('SEND').headers['x-error']).toMatch(/\w/);
  });

  it('has one short line for its error, without the passcode', async () => {
    const error = new Error(`hunter2-secret\n${'long '.repeat(200)}`);
    const { broker } = await failing({ error, login: 'app', passcode: 'hunter2-secret' });
    await broker.deliver('a');
    const words = broker.last('SEND').headers['x-error'];
    expect(words).not.toMatch(/hunter2|\n/);
    expect(words.length).toBeLessThan(410);
  });

  it.each([
    ['text', 'activemq', 'a', {}],
    ['bytes', 'activemq', 'a', { 'content-length': 1 }],
    ['text', 'artemis', 'a', { 'content-length': 1, 'content-type': 'text/plain' }],
    ['text', 'artemis', 'a', { 'content-length': 1, 'content-type': 'application/json' }],
    ['text', 'artemis', 'a', { 'content-length': 1 }],
    ['bytes', 'artemis', 'a\0', { 'content-length': 2, 'content-type': 'text/plain' }],
  ])('stays %s on %s with the body %j and the headers %j', async (type, as, body, headers) => {
    const { broker } = await failing({ as });
    await broker.deliver(body, { ...headers, 'message-id': 'm' });
    expect('content-length' in broker.last('SEND').headers ? 'bytes' : 'text').toBe(type);
  });

  describe.each([
    ['a queue', { as: 'activemq' }, 0],
    ['a queue on an unknown server', {}, 1],
    ['a topic', { destination: '/topic/a' }, 1],
    ['a queue with ack "auto"', { ack: 'auto' }, 1],
  ])('from %s', (_, options, copies) => {
    const verb = copies ? 'is' : 'is not';

    it(`${verb} copied again if the link goes before the receipt`, async () => {
      const { broker } = await failing(options);
      const answer = broker.withhold('SEND');
      await broker.deliver('a');
      await broker.heard();
      answer();
      await broker.restart();
      expect(await broker.heard()).toEqual(Array(copies).fill('SEND a'));
    });

    it(`${verb} copied if the link goes under the handler`, async () => {
      const work = gate();
      const { broker } = await failing({ ...options, handler: () => work.opened });
      await broker.deliver('a');
      await broker.restart();
      work.open();
      expect(await broker.heard()).toEqual(Array(copies).fill('SEND a'));
    });
  });

  it('is copied without a confirm where the broker has none', async () => {
    const { broker } = await failing({ broker: 'spring' });
    await broker.deliver('a');
    expect(await broker.heard()).toEqual(['SEND a']);
  });

  it('is not copied from a topic if its handler had acknowledged it', async () => {
    const { broker, client } = await scriptedClient();
    const handler = (message) => message.ack() && Promise.reject(new Error('no'));
    await client.consume('/topic/a', handler, { onFailure: { deadLetter: DEAD } });
    await broker.deliver('a');
    expect(await broker.heard()).toEqual(['ACK a']);
  });
});

describe('requeue()', () => {
  it.each([
    [undefined, '1'],
    ['5', '6'],
    ['x9', '1'],
    ['9x', '1'],
  ])('sends a message with the count %s back with %s, and then acknowledges it', async (before, after) => {
    const { broker, message } = await one({ headers: { 'x-requeue-count': before } });
    expect([await message.requeue(), await broker.heard()]).toEqual([true, ['SEND a', 'ACK a']]);
    expect(broker.last('SEND').headers).toMatchObject({ destination: QUEUE, 'x-requeue-count': after });
  });

  it.each([
    ['6', {}, '/queue/DLQ'],
    ['10', { maxRedeliveries: 10, deadLetter: DEAD }, DEAD],
  ])('makes a dead letter of a message with the count %s, given %j', async (count, options, destination) => {
    const { broker, message } = await one({ headers: { 'x-requeue-count': count } });
    await message.requeue(options);
    expect(broker.last('SEND').headers).toMatchObject({
      destination,
      'x-original-destination': QUEUE,
      'x-error': expect.stringContaining(count),
    });
  });

  it.each([
    ['/queue/*', '/queue/real'],
    [QUEUE, QUEUE],
  ])('sends a message of a subscription to %s back to %s', async (subscribed, expected) => {
    const { broker, message } = await one({
      destination: subscribed,
      headers: { destination: '/queue/real' },
    });
    await message.requeue();
    expect(broker.last('SEND').headers.destination).toBe(expected);
  });

  it.each([
    ['rabbitmq', 'expiration'],
    ['activemq', 'expires'],
  ])('keeps the expiry on %s', async (as, name) => {
    const { broker, message } = await one({ as, headers: { [name]: '5000' } });
    await message.requeue();
    expect(broker.last('SEND').headers[name]).toBe('5000');
  });

  it('is unsupported on a topic', async () => {
    const { message } = await one({ destination: '/topic/a' });
    await expect(message.requeue()).rejects.toMatchObject(code('UNSUPPORTED'));
  });

  it.each(['client-individual', 'auto'])(
    'makes one copy with ack "%s", however often it is called',
    async (ack) => {
      const { broker, message } = await one({ ack });
      const results = [message.requeue(), message.requeue(), message.ack()];
      expect([...(await Promise.all(results)), await message.requeue()]).toEqual([true, false, false, false]);
      expect(broker.frames('SEND')).toHaveLength(1);
    },
  );

  it('copies nothing after an ack', async () => {
    const { broker, message } = await one();
    message.ack();
    expect([await message.requeue(), await broker.heard()]).toEqual([false, ['ACK a']]);
  });

  it('can be tried again after its timeout', async () => {
    const { broker, message, advance } = await one();
    const answer = broker.withhold('SEND');
    const outcome = watch(message.requeue({ timeout: 50 }));
    await advance(50);
    expect([await outcome(), await broker.heard()]).toEqual([['OUTCOME_UNKNOWN'], ['SEND a']]);
    answer();
    expect([await message.requeue(), await broker.heard()]).toEqual([true, ['SEND a', 'ACK a']]);
  });
});

describe('a message that may be a JMS map', () => {
  const map = (headers) => ['', { 'message-id': 'map', ...headers }];

  it.each([
    ['activemq', QUEUE, { persistent: 'true' }, ['SEND', 'NACK map'], 0],
    ['activemq', QUEUE, {}, ['SEND'], 1],
    ['artemis', QUEUE, { persistent: 'true' }, ['SEND'], 1],
    ['activemq', '/topic/a', {}, ['SEND', 'ACK map'], 0],
  ])(
    'is dead-lettered on %s from %s with %j so that the broker keeps what it can',
    async (as, destination, headers, ...expected) => {
      const { broker, consumer } = await failing({ as, destination });
      await broker.deliver(...map(headers));
      expect([await broker.heard(), consumer.stats().held]).toEqual(expected);
    },
  );

  it('is rejected without the unfinished messages before it', async () => {
    const { broker, subscription } = await one({ as: 'activemq', ack: 'client' });
    await broker.deliver(...map({ persistent: 'true' }));
    await subscription.poll().requeue({ maxRedeliveries: 0 });
    expect(await broker.heard()).toEqual(['SEND']);
  });

  it('is requeued without a copy, once, and only its second delivery can acknowledge it', async () => {
    const { broker, client } = await scriptedClient({ as: 'activemq' });
    const subscription = await client.subscribe(QUEUE);
    await broker.deliver(...map());
    const first = subscription.poll();
    expect([await first.requeue(), await first.requeue(), first.ack()]).toEqual([true, false, false]);
    const second = subscription.poll();
    expect([await broker.heard(), subscription.poll()]).toEqual([[], undefined]);
    expect([second.ack(), await second.requeue(), await broker.heard()]).toEqual([true, false, ['ACK map']]);
  });
});

it('keeps the data of a thrown object out of x-error', async () => {
  const { broker } = await failing({ error: { status: 401, token: 'secret' } });
  await broker.deliver('a');
  expect(broker.last('SEND').headers['x-error']).toBe('{"status":401}');
});

it.each(['/queue/ä,b', '/amq/queue/orders.#', 'jobs.*'])(
  'requeues to %s on RabbitMQ, whose queues have no wildcards',
  async (destination) => {
    const { broker, message } = await one({
      as: 'rabbitmq',
      destination,
      headers: { destination: '/topic/a' },
    });
    await message.requeue();
    expect(broker.last('SEND').headers.destination).toBe(destination);
  },
);
