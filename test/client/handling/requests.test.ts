import { describe, expect, it, vi } from 'vitest';
import { scriptedClient, watch } from '../../support/scripted-broker.js';

async function replyTo(as, headers, options) {
  const { broker, received } = await scriptedClient({ as });
  const [request] = (await received(['id'], { headers: { 'reply-to': '/queue/r', ...headers } })).messages;
  await request.reply('pong', options);
  return broker.last('SEND').headers;
}

describe('reply()', () => {
  it.each([
    ['activemq', { 'correlation-id': 'theirs' }, { 'correlation-id': 'mine' }, 'mine'],
    ['activemq', { 'correlation-id': 'theirs' }, undefined, 'theirs'],
    ['activemq', {}, undefined, 'id'],
    ['rabbitmq', { 'amqp-message-id': 'real' }, undefined, 'real'],
    ['artemis', { __HDR_MESSAGE_ID: 'ID:real' }, undefined, 'ID:real'],
  ])('on %s answers %j, given the headers %j, with the id %s', async (as, request, headers, id) => {
    expect((await replyTo(as, request, { headers }))['correlation-id']).toBe(id);
  });

  it.each([
    ['temp-queue://ID:a:1', 'ID:a:1', 'ANYCAST'],
    ['queue://a', 'a', 'ANYCAST'],
    ['topic://a', 'a', 'MULTICAST'],
    ['a', 'a', undefined],
  ])('on Artemis reaches %s', async (given, destination, type) => {
    const sent = await replyTo('artemis', { 'reply-to': given });
    expect([sent.destination, sent['destination-type']]).toEqual([destination, type]);
  });
});

describe('a request with a reply queue of its own', () => {
  it.each(['rabbitmq', 'activemq', 'artemis'])(
    'on %s takes any message there, and then unsubscribes',
    async (as) => {
      const { broker, client } = await scriptedClient({ as });
      const [first, second] = ['a', 'b'].map((body) =>
        client.request('/queue/rpc', body, { ownReplyQueue: true }),
      );
      const firstOutcome = watch(first);
      await broker.deliver('for b');
      expect([(await second).text(), await firstOutcome()]).toEqual(['for b', ['pending']]);
      expect(broker.frames('UNSUBSCRIBE').map(({ headers }) => headers.id)).toEqual([
        broker.last('SUBSCRIBE').headers.id,
      ]);
    },
  );
});

it('gives up reply queues when they are idle, and keeps few meanwhile', async () => {
  const { broker, client, advance } = await scriptedClient();
  for (let n = 0; n < 30; n++) {
    const reply = client.request('/queue/rpc', 'ping', { replyTo: `/queue/reply-${n}` });
    await broker.heard();
    await broker.deliver('pong', { 'correlation-id': broker.last('SEND').headers['correlation-id'] });
    await reply;
  }
  await broker.heard();
  expect(broker.frames('UNSUBSCRIBE')).toHaveLength(14);
  await advance(2000);
  expect(broker.frames('UNSUBSCRIBE')).toHaveLength(30);
});

describe('a request fails with its refusal, though the close is read together with the ERROR', () => {
  it.each([
    ['rabbitmq', 'SEND'],
    ['artemis', 'SEND'],
    ['artemis', 'SUBSCRIBE'],
    ['plain', 'SEND'],
    ['plain', 'SUBSCRIBE'],
  ])('if %s refuses its %s', async (as, command) => {
    const { broker, client } = await scriptedClient({ as });
    broker.withhold(command);
    const outcome = watch(client.request('/queue/rpc', 'ping', { replyTo: '/queue/replies' }));
    await broker.heard();
    const { receipt, destination } = broker.last(command).headers;
    const words = `access to queue '${destination.split('/').at(-1)}' refused`;
    // The process seems to have stood still, so the ERROR waits for a turn and the close queues up behind it.
    using _paused = vi.spyOn(Date, 'now').mockReturnValueOnce(0);
    broker.closeWithError(words, as === 'rabbitmq' ? {} : { 'receipt-id': receipt });
    expect(await outcome()).toEqual(['BROKER_ERROR']);
  });
});
