// What each release stores on a real broker, read by today's build and the other way round.
import { connect } from 'stomp-actors';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startActiveMq6 } from '../brokers/servers/activemq.js';
import { startArtemis } from '../brokers/servers/artemis.js';
import { startRabbit } from '../brokers/servers/rabbitmq.js';
import { GUEST, useServer } from '../brokers/suites.js';
import { operator } from '../support/dead-letter-suite.js';
import { collector, unique } from '../support/helpers.js';
import { RELEASES, sourceOf } from './history.js';

const BUILDS = { today: connect };
for (const commit of RELEASES) BUILDS[commit] = (await import(`${sourceOf(commit)}/index.ts`)).connect;
const PAIRS = RELEASES.flatMap((commit) => [
  [commit, 'today'],
  ['today', commit],
]);

const BODY = Uint8Array.of(0, 255, 10, 1);
const HEADERS = { 'order-id': 'zażółć: 1\\2' };
const WHOLE = { body: [...BODY], ...HEADERS };
const contents = ({ body, headers }) => ({ ...headers, body: [...body] });

describe.each([
  ['RabbitMQ', startRabbit],
  ['Classic', startActiveMq6],
  ['Artemis', () => startArtemis({ newest: true })],
])('%s', (name, startServer) => {
  const server = useServer(startServer);

  async function open(build, options) {
    const client = await BUILDS[build]({ url: server().url, ...GUEST, ...options });
    const errors = collector();
    client.on('error', errors.push);
    onTestFinished(() => client.close());
    return Object.assign(client, { errors });
  }

  describe.each(PAIRS)('from %s to %s', (first, second) => {
    it('counts requeues on, up to the dead letter', async () => {
      const [queue, deadLetter, writer] = [unique(), unique(), await open(first)];
      const limit = { maxRedeliveries: 2, deadLetter };
      await writer.publish(queue, BODY, { headers: HEADERS });
      await (await (await writer.subscribe(queue, { prefetch: 1 })).receive()).requeue(limit);
      await writer.close();

      const reader = await open(second);
      const subscription = await reader.subscribe(queue);
      for (const count of ['1', '2']) {
        const message = await subscription.receive();
        expect(contents(message)).toMatchObject({ ...WHOLE, 'x-requeue-count': count });
        await message.requeue(limit);
      }
      const letter = await (await reader.subscribe(deadLetter)).receive();
      expect(contents(letter)).toMatchObject({
        ...WHOLE,
        'x-requeue-count': '2',
        'x-original-destination': queue,
      });
    });

    it('reads a dead letter whole', async () => {
      const [queue, deadLetter, writer] = [unique(), unique(), await open(first)];
      await writer.publish(queue, BODY, { headers: HEADERS, contentType: 'image/png' });
      await writer.consume(queue, () => Promise.reject(new Error('No: stock')), {
        onFailure: { deadLetter },
      });
      await writer.errors.count(1);
      await writer.close();
      expect(contents(await (await (await open(second)).subscribe(deadLetter)).receive())).toMatchObject({
        ...WHOLE,
        'content-type': 'image/png',
        'x-original-destination': queue,
        'x-error': 'No: stock',
      });
    });

    it('resumes a durable subscription with all that it has collected', async () => {
      const [topic, clientId] = [unique('/topic/'), unique('')];
      const writer = await open(first, { clientId });
      await (await writer.subscribe(topic, { durable: 'feed' })).close();
      await writer.publish(topic, BODY, { headers: HEADERS });
      await writer.publish(topic, 'last');
      await writer.close();
      const subscription = await (await open(second, { clientId })).subscribe(topic, { durable: 'feed' });
      expect(contents(await subscription.receive())).toMatchObject(WHOLE);
      expect((await subscription.receive()).text()).toBe('last');
    });

    const replyQueues = [undefined, '/queue/', ...(name === 'Artemis' ? ['queue://', 'topic://'] : [])];
    it.each(replyQueues)('gets the answer to a request, with replyTo under %s', async (prefix) => {
      const [queue, requester] = [unique(), await open(first)];
      await (await open(second)).consume(queue, (request) => request.reply(request.body));
      const reply = await requester.request(queue, BODY, { replyTo: prefix && unique(prefix) });
      expect([...reply.body]).toEqual([...BODY]);
    });
  });

  it.each(RELEASES)('moves a dead letter of %s back', async (release) => {
    const [queue, deadLetter, writer] = [unique(), unique(), await open(release)];
    await writer.publish(queue, BODY, { headers: HEADERS });
    await (await (await writer.subscribe(queue)).receive()).requeue({ maxRedeliveries: 0, deadLetter });
    await writer.close();
    expect((await operator(() => server().url).run('move', deadLetter)).status).toBe(0);
    const back = contents(await (await (await open('today')).subscribe(queue)).receive());
    expect([back, back['x-error']]).toMatchObject([WHOLE, undefined]);
  });

  it.each(Object.keys(BUILDS))('answers %s, though the service sets an id of its own', async (build) => {
    const queue = unique();
    await (await open('today')).consume(queue, (m) =>
      m.reply('pong', { headers: { 'correlation-id': 'trace' } }),
    );
    expect((await (await open(build)).request(queue, 'ping')).text()).toBe('pong');
  });

  it.each(['741e2a6', '2a61d01', 'today'])('answers %s on a reply queue of its own', async (build) => {
    const [queue, requester] = [unique(), await open(build)];
    await (await open('today')).consume(queue, (request) => request.reply(request.text()));
    const named = unique(name === 'Artemis' ? 'queue://' : '/queue/');
    // On Artemis a released requester gets two answers on a named queue, so it cannot use one twice.
    const again = name === 'Artemis' && build === '741e2a6' ? [] : [['c', named]];
    for (const [body, replyTo] of [['a'], ['b', named], ...again])
      expect((await requester.request(queue, body, { ownReplyQueue: true, replyTo })).text()).toBe(body);
  });

  if (name === 'Classic')
    it.each([
      ['2a61d01', 'today'],
      ['today', '2a61d01'],
    ])('keeps the group that %s gave a message, when %s requeues it', async (first, second) => {
      const queue = unique();
      await (await open(first)).publish(queue, BODY, { headers: { ...HEADERS, JMSXGroupID: 'north' } });
      const subscription = await (await open(second)).subscribe(queue);
      const message = await subscription.receive();
      await message.requeue();
      for (const each of [message, await subscription.receive()])
        expect(contents(each)).toMatchObject({ ...WHOLE, _AMQ_GROUP_ID: 'north' });
    });

  if (name === 'Artemis')
    it.each([
      ['queue://NAME', (bare) => [`queue://${bare}`]],
      ['the queue NAME', (bare) => [bare, { headers: { 'subscription-type': 'ANYCAST' } }]],
    ])('answers a requester that asks for queue://NAME, and subscribes to %s by hand', async (_, listen) => {
      const [queue, bare, requester] = [unique(), unique(''), await open('today')];
      await (await open('today')).consume(queue, (request) => request.reply('pong'));
      const replies = await requester.subscribe(...listen(bare));
      await requester.publish(queue, 'ping', {
        headers: { 'reply-to': `queue://${bare}`, 'correlation-id': '1' },
      });
      expect((await replies.receive()).text()).toBe('pong');
    });

  if (name === 'RabbitMQ')
    it.each(Object.keys(BUILDS))(
      'keeps a durable subscription of %s to an exchange as the manual says',
      async (build) => {
        const [exchange, durable] = [unique('/exchange/amq.topic/'), unique('')];
        const writer = await open(build);
        await (await writer.subscribe(exchange, { durable })).close();
        await writer.publish(exchange, 'kept');
        // With cb5b35b the queue is exclusive, and so ends with the connection that made it.
        if (build === 'cb5b35b') {
          await expect((await open('today')).subscribe(exchange, { durable })).rejects.toThrow(/exclusive/);
          return;
        }
        await writer.close();
        expect((await (await (await open('today')).subscribe(exchange, { durable })).receive()).text()).toBe(
          'kept',
        );
      },
    );
});
