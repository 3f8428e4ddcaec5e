import { describe, expect, it } from 'vitest';
import { code, gate, range, settle } from '../../support/helpers.js';
import { scriptedClient } from '../../support/scripted-broker.js';

/** A consumer whose messages are keyed by their first letter, and whose handlers wait to be let go. */
async function ordered(options, as = 'rabbitmq') {
  const { broker, client, advance } = await scriptedClient({ as });
  const [started, gates] = [[], new Map()];
  const handler = async (message) => {
    started.push(message.text());
    gates.set(message.text(), gate());
    if (await gates.get(message.text()).opened) throw new Error('failed');
  };
  const consumer = await client.consume('/queue/a', handler, { concurrency: 2, orderBy: 'key', ...options });
  async function deliver(bodies) {
    for (const body of bodies.split(' '))
      await broker.deliver(body, /^\d/.test(body) ? {} : { key: body[0] });
  }
  const finish = async (body, fails) => {
    gates.get(body).open(fails);
    await settle();
  };
  return { broker, client, advance, consumer, deliver, finish, started: () => started.splice(0).join(' ') };
}

describe('orderBy', () => {
  it('runs one key in order, and gives the slots to other keys meanwhile', async () => {
    const { consumer, deliver, finish, started } = await ordered();
    await deliver('a1 a2 a3 b1 c1');
    expect([started(), consumer.stats()]).toMatchObject(['a1 b1', { running: 2, buffered: 3 }]);
    await finish('b1');
    await finish('c1');
    await finish('a1');
    await finish('a2');
    expect(started()).toBe('c1 a2 a3');
  });

  it('lets messages without a key wait for none', async () => {
    const { deliver, started } = await ordered({ concurrency: 4 });
    await deliver('a1 a2 1 2');
    expect(started()).toBe('a1 1 2');
  });

  it('keeps the key through retries, and goes on after the last failure', async () => {
    const options = { retries: 1, backoff: { jitter: 0 }, onFailure: 'reject' };
    const { broker, advance, deliver, finish, started } = await ordered(options);
    await deliver('a1 a2');
    await finish('a1', true);
    await advance(100);
    expect(started()).toBe('a1 a1');
    await finish('a1', true);
    expect([started(), await broker.heard()]).toEqual(['a2', ['NACK a1']]);
  });

  it('keeps the order across a reconnect, while a handler of the old connection still runs', async () => {
    const { broker, client, deliver, finish, started } = await ordered();
    await deliver('a1 a2 a3');
    await broker.restart();
    expect(client.stats().inboundBytes).toBe(0);
    await deliver('a1 a2 b1');
    expect(started()).toBe('a1 b1');
    await finish('a1');
    await finish('a1');
    expect(started()).toBe('a1 a2');
  });

  it('keeps the waiting messages that would not come again', async () => {
    const { broker, deliver, finish, started } = await ordered({ ack: 'auto' });
    await deliver('a1 a2');
    await broker.restart();
    await deliver('a3');
    await finish('a1');
    await finish('a2');
    expect(started()).toBe('a1 a2 a3');
  });

  it.each(['pause', 'close'])('starts no waiting message after %s()', async (method) => {
    const { consumer, deliver, finish, started } = await ordered();
    await deliver('a1 a2');
    consumer[method]();
    await finish('a1');
    expect(started()).toBe('a1');
    consumer.resume();
    await settle();
    expect(started()).toBe(method === 'pause' ? 'a2' : '');
  });

  it.each([
    ['throws', () => JSON.parse('{'), { name: 'SyntaxError' }],
    ['returns a promise', async () => JSON.parse('{'), code('INVALID_OPTION')],
  ])('fails only that message, without a retry, if the function %s', async (_, wrong, error) => {
    const orderBy = (message) => (message.text() === 'x1' ? wrong() : 7);
    const { broker, client, deliver, started } = await ordered({ orderBy, retries: 3, onFailure: 'reject' });
    await deliver('x1 a1 b1');
    expect([started(), await broker.heard(), client.errors.items]).toMatchObject([
      'a1',
      ['NACK x1'],
      [error],
    ]);
  });

  it('asks for the key of each message once, however long one key is busy', async () => {
    let asked = 0;
    const { deliver, finish } = await ordered({ orderBy: () => ++asked && 'one', prefetch: 100 });
    await deliver(range(30).join(' '));
    for (const n of range(30)) await finish(`${n}`);
    expect(asked).toBe(30);
  });

  it.each([
    ['artemis', '1 3 4 5'],
    ['activemq', '1 3 4'],
    ['plain', '1 3 4 5'],
  ])('finds JMSXGroupID on %s, and keeps the order where the broker may hide it', async (as, atOnce) => {
    const { broker, started } = await ordered({ orderBy: 'JMSXGroupID', concurrency: 8 }, as);
    for (const [n, group] of ['a', 'a', 'b', undefined, undefined].entries())
      await broker.deliver(`${n + 1}`, { _AMQ_GROUP_ID: group });
    expect(started()).toBe(atOnce);
  });

  it('is not an option of consumeBatch', async () => {
    const { client } = await scriptedClient();
    await expect(client.consumeBatch('/queue/a', () => {}, { orderBy: 'key' })).rejects.toMatchObject(
      code('INVALID_OPTION'),
    );
  });
});
