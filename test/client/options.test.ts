import { connect } from 'stomp-actors';
import { describe, expect, it } from 'vitest';
import { code, testClient } from '../support/helpers.js';
import { scriptedBroker, scriptedClient, watch } from '../support/scripted-broker.js';

/** Like an instance of a class whose getters give the values. */
function withGetters(values) {
  const prototype = {};
  for (const name in values) Object.defineProperty(prototype, name, { get: () => values[name] });
  return Object.create(prototype);
}

const CALLS = {
  publish: ['SEND', ({ client }, options) => client.publish('/queue/a', 'x', options)],
  'publish while reconnecting': [
    'SEND',
    async ({ client, broker }, options) => {
      await broker.drop();
      await Promise.all([client.publish('/queue/a', 'x', options), broker.advance(100)]);
    },
  ],
  'publish in a transaction': [
    'SEND',
    ({ client }, options) => client.transaction((tx) => tx.publish('/queue/a', 'x', options)),
  ],
  request: [
    'SEND',
    ({ client, broker }, options) => Promise.race([client.request('/queue/a', 'x', options), broker.heard()]),
  ],
  reply: [
    'SEND',
    async ({ received }, options) =>
      (await received(['a'], { headers: { 'reply-to': '/queue/a' } })).messages[0].reply('x', options),
  ],
  subscribe: ['SUBSCRIBE', ({ client }, options) => client.subscribe('/queue/a', options)],
  consume: ['SUBSCRIBE', ({ client }, options) => client.consume('/queue/a', () => {}, options)],
  consumeBatch: ['SUBSCRIBE', ({ client }, options) => client.consumeBatch('/queue/a', () => {}, options)],
};

describe.each(Object.entries(CALLS))('%s', (_, [command, call]) => {
  async function headersWith(options) {
    const scene = await scriptedClient({ as: 'artemis' });
    await call(scene, options);
    return scene.broker.last(command).headers;
  }

  it.each([Object.create, withGetters])(
    'takes and checks options that are inherited (%#)',
    async (inherit) => {
      expect((await headersWith(inherit({ headers: { mine: '1' } }))).mine).toBe('1');
      await expect(headersWith(inherit({ headers: 'mine' }))).rejects.toMatchObject(code('INVALID_OPTION'));
    },
  );

  it('refuses a promise of options, or of headers', async () => {
    await expect(headersWith(Promise.resolve({}))).rejects.toThrow(/"options" .*promise/);
    await expect(headersWith({ headers: Promise.resolve({}) })).rejects.toThrow(/"headers" .*promise/);
  });

  it.each([undefined, null])('keeps its own header where the given one is %s', async (absent) => {
    const own =
      command === 'SEND'
        ? { persistent: 'true', 'destination-type': 'ANYCAST' }
        : { 'subscription-type': 'ANYCAST' };
    const headers = Object.fromEntries(Object.keys(own).map((name) => [name, absent]));
    expect(await headersWith({ headers })).toMatchObject(own);
  });
});

it('connects with the own members of an instance, and not with a promise of options', async () => {
  const { transport } = scriptedBroker();
  const settings = Object.assign(withGetters({ heartbeat: 'not meant as an option' }), { transport });
  expect((await testClient(settings)).state).toBe('connected');
  await expect(connect('stomp://127.0.0.1:1', Promise.resolve({ transport }))).rejects.toThrow(/promise/);
});

it('requeues with a timeout that is inherited', async () => {
  const { broker, received } = await scriptedClient({ as: 'activemq' });
  broker.withhold('SEND');
  const outcomes = watch((await received(['a'])).messages[0].requeue(withGetters({ timeout: 50 })));
  await broker.advance(50);
  expect(await outcomes()).toEqual(['OUTCOME_UNKNOWN']);
});

it('names a header whose list holds what is not text', async () => {
  const { client } = await scriptedClient();
  await expect(
    client.publish('/queue/a', 'x', { headers: { id: [Object.create(null)] } }),
  ).rejects.toMatchObject({ ...code('INVALID_FRAME'), message: expect.stringContaining('"id"') });
});

it('lets delay: 0 win over a header', async () => {
  const { client, broker } = await scriptedClient({ as: 'activemq' });
  await client.publish('/queue/a', 'x', { delay: 0, headers: { AMQ_SCHEDULED_DELAY: 5000 } });
  expect(broker.last('SEND').headers.AMQ_SCHEDULED_DELAY).toBeUndefined();
});
