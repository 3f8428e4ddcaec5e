import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it } from 'vitest';
import { collector, nextEvent, range, testBroker, testClient } from '../support/helpers.js';

const storage = new AsyncLocalStorage();

describe.each([
  ['consume', {}],
  ['consumeBatch', { size: 1 }],
])('a handler of %s', (method, more) => {
  async function contextsAfter(disturb, options = {}, inHandler = () => {}) {
    const [broker, seen] = [await testBroker(), collector()];
    const client = await storage.run('client', () => testClient({ url: broker.url }));
    const handler = async () => inHandler(seen.push(storage.getStore()));
    const consumer = await storage.run('consumer', () =>
      client[method]('/queue/a', handler, { ...more, ...options }),
    );
    const peer = await testClient({ url: broker.url });
    const fill = () => Promise.all(range(3).map(() => peer.publish('/queue/a', '1')));
    await storage.run('request', () => disturb({ client, consumer, fill }));
    return [...new Set(await seen.count(3))];
  }

  it('runs in the context of its own call, after reconnect()', async () => {
    expect(await contextsAfter(({ client, fill }) => fill(client.reconnect()))).toEqual(['consumer']);
  });

  it('does so after resume()', async () => {
    const disturb = ({ consumer, fill }) => fill(consumer.pause()).then(consumer.resume);
    expect(await contextsAfter(disturb)).toEqual(['consumer']);
  });

  it('does so after an earlier call has entered another, and has failed', async () => {
    const inHandler = () => JSON.parse(storage.enterWith('earlier'));
    const options = { retries: 5, backoff: { initialDelay: 1 } };
    expect(await contextsAfter(({ fill }) => fill(), options, inHandler)).toEqual(['consumer']);
  });
});

it('calls listeners and credentials in the context that made the client, whoever calls reconnect()', async () => {
  const [broker, seen] = [await testBroker(), new Set()];
  const note = (name) => () => void seen.add(`${name} in ${storage.getStore()}`);
  const credentials = () => note('credentials')() ?? {};
  const client = await storage.run('client', () => testClient({ url: broker.url, credentials }));
  const events = ['state', 'disconnect', 'connect'];
  for (const type of events) client.on(type, note(type));
  storage.run('request', () => client.reconnect());
  await nextEvent(client, 'connect');
  expect([...seen]).toEqual(['credentials', ...events].map((name) => `${name} in client`));
});
