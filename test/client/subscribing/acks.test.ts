import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, it } from 'vitest';
import { code, gate, settle } from '../../support/helpers.js';
import { scriptedClient, watch } from '../../support/scripted-broker.js';

const QUEUE = '/queue/a';

async function delivered({ ack, ...options } = {}) {
  const scene = await scriptedClient(options);
  const { subscription, messages } = await scene.received(['a', 'b', 'c', 'd'], { ack });
  const [a, b, c, d] = messages;
  return { ...scene, subscription, a, b, c, d };
}

describe('settling a message', () => {
  it('writes one verdict for that message alone, and only once', async () => {
    const { broker, b, c } = await delivered();
    expect([c.ack(), b.nack()]).toEqual([true, true]);
    expect([c.ack(), c.nack(), b.ack(), b.nack()]).toEqual([false, false, false, false]);
    expect(await broker.heard()).toEqual(['ACK c', 'NACK b']);
  });

  it.each([
    ['with ack "auto"', 'auto', () => {}],
    ['on the next connection', undefined, ({ broker }) => broker.restart()],
    ['after its subscription is closed', undefined, ({ subscription }) => subscription.close()],
  ])('writes nothing %s', async (_, ack, before) => {
    const scene = await delivered({ ack });
    await before(scene);
    expect([scene.a.ack(), scene.b.nack()]).toEqual([false, false]);
    await settle();
    expect(scene.broker.frames(({ command }) => command.endsWith('ACK'))).toEqual([]);
  });

  it('lets a subscription close while the body of its loop goes on', async () => {
    const { broker, client } = await scriptedClient();
    const subscription = await client.subscribe(QUEUE);
    const loop = subscription[Symbol.asyncIterator]();
    await broker.deliver('a');
    const { value: message } = await loop.next();
    const closed = watch(subscription.close());
    expect(await closed()).toEqual(['pending']);
    message.ack();
    expect([await closed(), await broker.heard()]).toEqual([['resolved'], ['ACK a', 'UNSUBSCRIBE']]);
  });

  it('lets a subscription close once a transaction has acknowledged the message of its loop', async () => {
    const { broker, client } = await scriptedClient();
    const subscription = await client.subscribe(QUEUE);
    await broker.deliver('a');
    const { value: message } = await subscription[Symbol.asyncIterator]().next();
    await client.transaction((tx) => tx.ack(message));
    expect(await watch(subscription.close())()).toEqual(['resolved']);
  });

  it('spares it the NACK that the others get when a subscription closes on RabbitMQ', async () => {
    const { broker, subscription, a, c } = await delivered({ as: 'rabbitmq' });
    a.ack();
    c.ack();
    await subscription.close();
    expect((await broker.heard()).filter((line) => /ACK/.test(line))).toEqual([
      'ACK a',
      'ACK c',
      'NACK b',
      'NACK d',
    ]);
  });
});

describe('cumulative acks', () => {
  it.each([
    ['plain', ['ACK b', 'NACK c', 'NACK d']],
    ['rabbitmq', ['ACK a', 'ACK b', 'NACK c', 'NACK d']],
  ])('settle the earlier messages, and no later one, on %s', async (as, frames) => {
    const { broker, a, b, c, d } = await delivered({ as, ack: 'client' });
    expect([b.ack(), a.ack(), d.nack(), c.ack()]).toEqual([true, false, true, false]);
    expect(await broker.heard()).toEqual(frames);
  });

  it('wait for the messages before them on STOMP 1.0, and then go as one', async () => {
    const { broker, a, b, c } = await delivered({ version: '1.0' });
    expect([c.ack(), b.ack(), b.ack(), await broker.heard()]).toEqual([true, true, false, []]);
    a.ack();
    expect(await broker.heard()).toEqual(['ACK c']);
  });

  it('keep a waiting ack that a transaction or a requeue tries to take over', async () => {
    const { broker, client, a, b, c } = await delivered({ version: '1.0' });
    const tx = await client.begin();
    expect([b.ack(), c.ack(), tx.ack(b), await c.requeue(), a.ack()]).toEqual([
      true,
      true,
      false,
      false,
      true,
    ]);
    expect(await broker.heard()).toEqual(['BEGIN', 'ACK c']);
  });

  it('keep the waiting ack of a handler that fails after it', async () => {
    const { broker, client } = await scriptedClient({ version: '1.0' });
    const first = gate();
    const handler = (message) => (message.text() === 'a' ? first.opened : Promise.reject(message.ack()));
    await client.consume(QUEUE, handler, { concurrency: 2 });
    for (const body of 'ab') await broker.deliver(body);
    first.open();
    expect(await broker.heard()).toEqual(['ACK b']);
  });

  it('keep each verdict of handlers that finish out of order', async () => {
    const { broker, client } = await scriptedClient();
    const first = gate();
    const handler = async (message) => {
      if (message.text() === 'a') await first.opened;
      if (message.text() === 'c') message.nack();
    };
    await client.consume(QUEUE, handler, { ack: 'client', concurrency: 5 });
    for (const body of 'abcde') await broker.deliver(body);
    expect(await broker.heard()).toEqual([]);
    first.open();
    expect(await broker.heard()).toEqual(['ACK b', 'NACK c', 'ACK e']);
  });
});

describe('held messages', () => {
  async function failing({ as = 'activemq', ...options }, succeeds = () => false) {
    const { broker, client } = await scriptedClient({ as });
    const held = [];
    const handler = async (message) => {
      if (await succeeds(message.text())) return;
      held.push(message);
      throw new Error('no');
    };
    await client.consume(QUEUE, handler, options);
    const warnings = async () => {
      await settle();
      return client.errors.items.filter((error) => error.code === 'BUFFER_FULL');
    };
    return { broker, client, held, warnings };
  }

  it('stay unacknowledged while the others go on, and can still be settled', async () => {
    const { broker, held } = await failing({}, (body) => body === 'b');
    for (const body of 'ab') await broker.deliver(body);
    expect([await broker.heard(), held[0].ack(), await broker.heard()]).toEqual([['ACK b'], true, ['ACK a']]);
  });

  it('are reported when they fill the prefetch window, and not while a handler runs', async () => {
    const last = gate();
    const { broker, warnings } = await failing({ prefetch: 2 }, (body) => body === 'b' && last.opened);
    for (const body of 'ab') await broker.deliver(body);
    expect(await warnings()).toEqual([]);
    last.open(false);
    expect(await warnings()).toMatchObject([code('BUFFER_FULL')]);
  });

  it('are not reported while one in the window is open or in a transaction', async () => {
    const [running, reserved] = [gate(), gate()];
    const { broker, client } = await scriptedClient({ as: 'activemq' });
    const tx = await client.begin();
    const handler = async (message) => {
      if (message.text() === 'a') return running.opened.then(() => tx.ack(message) && reserved.opened);
      throw new Error('no');
    };
    await client.consume(QUEUE, handler, { prefetch: 2, concurrency: 2 });
    for (const body of 'ab') await broker.deliver(body);
    running.open();
    await broker.deliver('c');
    expect(client.errors.items.map(({ message }) => message)).toEqual(['no', 'no']);
  });

  it('block later cumulative acks, and are reported when those fill the window', async () => {
    const { broker, warnings } = await failing({ ack: 'client', prefetch: 3 }, (body) => body !== 'a');
    for (const body of 'abc') await broker.deliver(body);
    expect([await broker.heard(), await warnings()]).toMatchObject([[], [code('BUFFER_FULL')]]);
  });
});

it('keeps nothing of a message that needs no ack', async () => {
  setFlagsFromString('--expose-gc');
  const { broker, client } = await scriptedClient();
  let headers;
  await client.consume(QUEUE, (message) => (headers ??= new WeakRef(message.headers)), { ack: 'auto' });
  for (const body of 'ab') await broker.deliver(body);
  runInNewContext('gc')();
  expect(headers.deref()).toBeUndefined();
});

it.each([true, false])('lets cumulative acks pass a nack with requeue: %s', async (requeue) => {
  const { broker, a, b } = await delivered({ ack: 'client', broker: 'embedded' });
  a.nack({ requeue });
  b.ack();
  expect(await broker.heard()).toEqual(['NACK a', 'ACK b']);
});
