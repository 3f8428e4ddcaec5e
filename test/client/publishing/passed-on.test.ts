import { describe, expect, it } from 'vitest';
import { scriptedClient } from '../../support/scripted-broker.js';

async function passOn(as, own, makeOptions, to = '/queue/out') {
  const { broker, client, received } = await scriptedClient({ as });
  const [{ headers }] = (await received(['a'], { headers: { mine: 'kept', ...own } })).messages;
  await client.publish(to, 'a', makeOptions(headers));
  return { received: headers, sent: broker.last('SEND').headers };
}

describe.each([
  ['as they are', (headers) => headers],
  ['in a copy', (headers) => ({ ...headers, more: '1' })],
])('the headers of a message, passed on %s', (_, given) => {
  it.each([
    ['artemis', 'destination-type', 'MULTICAST', 'ANYCAST'],
    ['artemis', 'persistent', 'false', 'true'],
    ['artemis', '_AMQ_DUPL_ID', '1', undefined],
    ['artemis', '__HDR_MESSAGE_ID', '1', undefined],
    ['artemis', '_AMQ_GROUP_ID', 'group', 'group'],
    ['activemq', 'scheduledJobId', '1', undefined],
    ['activemq', 'AMQ_SCHEDULED_DELAY', '1', undefined],
    ['activemq', 'expires', '1', undefined],
    ['rabbitmq', 'x-queue-type', 'quorum', undefined],
    ['rabbitmq', 'x-delivery-count', '1', undefined],
    ['rabbitmq', 'user-id', 'other', undefined],
  ])('on %s turn %s:%s into %s', async (as, name, value, expected) => {
    const { received, sent } = await passOn(as, { [name]: value }, (headers) => ({
      headers: given(headers),
    }));
    expect([received[name], sent[name], sent.mine, sent['message-id']]).toEqual([
      value,
      expected,
      'kept',
      undefined,
    ]);
  });
});

it.each([
  ['rabbitmq', 'x-queue-type', 'quorum'],
  ['rabbitmq', 'expiration', '5000'],
  ['activemq', 'AMQ_SCHEDULED_DELAY', '5000'],
  ['artemis', 'destination-type', 'ANYCAST'],
  ['artemis', '_AMQ_DUPL_ID', 'id'],
  ['activemq', 'expires', '1797624867699'],
])('on %s keeps a %s that the caller adds to passed-on headers', async (as, name, value) => {
  const add = (headers) => ({ headers: { ...headers, [name]: value } });
  expect((await passOn(as, { [name]: value }, add, 'out')).sent[name]).toBe(value);
});

it.each([
  [true, 'false', 'true'],
  [false, 'true', undefined],
])('lets persistent: %s win over a header', async (persistent, header, expected) => {
  const { sent } = await passOn('activemq', {}, () => ({ persistent, headers: { persistent: header } }));
  expect(sent.persistent).toBe(expected);
});

it.each([
  ['out', 'ANYCAST'],
  ['/topic/out', 'MULTICAST'],
])('routes from a bare queue name on Artemis to %s as %s', async (to, type) => {
  const own = { destination: 'in', 'destination-type': 'ANYCAST' };
  expect((await passOn('artemis', own, (headers) => ({ headers }), to)).sent['destination-type']).toBe(type);
});

it('writes all the headers of a message as JSON', async () => {
  const { received } = await passOn('rabbitmq', { expiration: '5000' }, () => ({}));
  const json = JSON.parse(JSON.stringify(received));
  expect(json).toEqual({ ...received, expiration: '5000' });
});

it.each([
  ['of another message', { 'correlation-id': 'asked' }, 1, {}, 'asked'],
  ['of another message', {}, 1, {}, 'request'],
  ['of the request', {}, 0, { 'correlation-id': 'mine' }, 'mine'],
])(
  'replies with the headers %s under the id that the requester awaits (%#)',
  async (_, asked, index, more, id) => {
    const { broker, client } = await scriptedClient();
    const subscription = await client.subscribe('/queue/in');
    await broker.deliver('request', { 'reply-to': '/queue/out', ...asked });
    await broker.deliver('answer from elsewhere', { 'correlation-id': 'downstream' });
    const messages = [subscription.poll(), subscription.poll()];
    await messages[0].reply('', { headers: { ...messages[index].headers, ...more } });
    expect(broker.last('SEND').headers['correlation-id']).toBe(id);
  },
);
