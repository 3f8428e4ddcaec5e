import { frames } from 'stomp-actors/protocol';
import { describe, expect, it, onTestFinished } from 'vitest';
import { behaviourSuite } from '../support/behaviour-suite.js';
import { code, collector, gate, nextEvent, range, testClient, unique } from '../support/helpers.js';
import { startProxy } from '../support/proxy.js';
import { jmsSuite } from './jms-suite.js';
import { startArtemis } from './servers/artemis.js';
import { GUEST, restartTest, useServer } from './suites.js';

const PREFIXES = 'anycastPrefix=/queue/;multicastPrefix=/topic/;';

describe.each([
  ['Artemis 2.40', false, ['core', 'openwire']],
  ['the newest Artemis', true, ['core']],
])('%s', (name, newest, protocols) => {
  describe('with stock settings', () => {
    const server = useServer(() => startArtemis({ newest }));
    const open = (options) => testClient({ url: server().url, ...GUEST, ...options });
    async function throughProxy() {
      const proxy = await startProxy(server().url);
      onTestFinished(proxy.close);
      const client = await open({ url: proxy.url, reconnect: { maxDelay: 10 } });
      return { client, cut: () => Promise.all([nextEvent(client, 'connect'), proxy.drop()]) };
    }

    // After a cut link, 2.40 now and then holds an unacknowledged message back until it restarts.
    const traits = { broker: 'artemis', strands: !newest };
    behaviourSuite({ title: `${name} over TCP`, ...traits, url: () => server().url });
    behaviourSuite({ title: `${name} over WebSocket`, ...traits, url: () => server().wsUrl });
    for (const protocol of protocols) jmsSuite({ title: name, server, protocol, keepsPrefix: true });

    it('compares a header as a number only if the selector converts it', async () => {
      const [topic, client] = [unique('/topic/'), await open()];
      const plain = await client.subscribe(topic, { selector: "amount > 100 OR last = 'yes'" });
      const converted = await client.subscribe(topic, {
        selector: 'convert_string_expressions:amount > 100',
      });
      await client.publish(topic, 'large', { headers: { amount: 150 } });
      await client.publish(topic, 'last', { headers: { last: 'yes' } });
      expect([(await plain.receive()).text(), (await converted.receive()).text()]).toEqual(['last', 'large']);
    });

    it('routes a name without a prefix as a topic', async () => {
      const address = unique('');
      const client = await testClient({ url: server().url, ...GUEST });
      await client.publish(address, 'unheard');
      const subscription = await client.subscribe(address);
      await client.publish(address, 'heard');
      expect((await subscription.receive()).text()).toBe('heard');
    });

    it('would lose a message to a NACK, or to an ACK in a transaction that aborts', async () => {
      const queue = unique();
      const client = await testClient({ url: server().url, ...GUEST });
      const subscription = await client.subscribe(queue);
      for (const body of ['nacked', 'acked', 'left']) await client.publish(queue, body);
      await client.send(frames.nack(await subscription.receive(), '1.2'));
      await client.send(frames.begin('t'));
      await client.send(frames.ack(await subscription.receive(), '1.2', { transaction: 't' }));
      await client.send(frames.abort('t'));
      await subscription.close();
      expect((await (await client.subscribe(queue)).receive()).text()).toBe('left');
    });

    it('handles all that came from a bare name before the link was cut', async () => {
      const [address, { client, cut }, seen, release] = [
        unique(''),
        await throughProxy(),
        collector(),
        gate(),
      ];
      await client.consume(address, (message) => release.opened.then(() => seen.push(message.json())));
      const witness = await client.subscribe(address);
      for (const n of range(20)) await client.publish(address, `${n}`);
      for (const _ of range(20)) await witness.receive();
      await client.publish(unique(), 'a round trip');
      await cut();
      release.open();
      expect(await seen.count(20)).toEqual(range(20));
    });

    it('requeues from a bare name without a copy for other subscribers', async () => {
      const [address, client] = [unique(''), await open()];
      const [mine, other] = [await client.subscribe(address), await client.subscribe(address)];
      await client.publish(address, 'first');
      await (await mine.receive()).requeue();
      await client.publish(address, 'second');
      expect((await mine.receive()).headers['x-requeue-count']).toBe('1');
      expect([(await other.receive()).text(), (await other.receive()).text()]).toEqual(['first', 'second']);
    });

    it('gets a reply from a responder that sends to reply-to as it stands', async () => {
      const [queue, client] = [unique(), await open()];
      await client.consume(queue, ({ headers }) =>
        client.publish(headers['reply-to'], 'pong', {
          headers: { 'correlation-id': headers['correlation-id'] },
        }),
      );
      expect((await (await open()).request(queue, 'ping', { timeout: 5000 })).text()).toBe('pong');
    });

    it('keeps a publish that follows a refusal for the next connection', async () => {
      const client = await open();
      await expect(client.publish(unique(), 'x', { headers: { priority: 'high' } })).rejects.toMatchObject(
        code('BROKER_ERROR'),
      );
      await client.publish(unique(), 'next');
      expect(client.stats().reconnects).toBe(1);
    });

    it('resends the publishes that were behind a refused one', async () => {
      const [queue, client] = [unique(), await open({ reconnect: { maxDelay: 10 } })];
      const publish = (n) =>
        client.publish(queue, 'x', { resend: true, headers: { priority: n % 50 ? 4 : 'high' } });
      const outcomes = await Promise.allSettled(range(150).map(publish));
      expect(range(150).filter((n) => outcomes[n].status === 'rejected')).toEqual([0, 50, 100]);
    });

    if (!traits.strands)
      it('moves an unread message to DLQ after ten cut links', async () => {
        const [queue, { client, cut }, letters] = [unique(), await throughProxy(), collector()];
        await (await open()).consume('DLQ', (message) => letters.push(message.text()));
        await client.publish(queue, queue);
        const subscription = await client.subscribe(queue);
        for (const _ of range(10)) await subscription.receive().then(cut);
        expect(await letters.find((body) => body === queue)).toBe(queue);
      });

    it.each(['1.1', '1.2'])(
      'on %s refuses an address that does not exist, and ends a consumer whose queue is destroyed',
      async (version) => {
        const [queue, admin, client] = [unique('fixed.'), await open(), await open({ versions: [version] })];
        const manage = (operation, ...parameters) =>
          admin.request('activemq.management', JSON.stringify(parameters), {
            replyTo: unique(''),
            ownReplyQueue: true,
            headers: { _AMQ_ResourceName: 'broker', _AMQ_OperationName: operation },
          });
        await expect(client.subscribe(queue)).rejects.toMatchObject({
          code: 'BROKER_ERROR',
          message: expect.stringContaining('AMQ339001'),
        });
        await manage(
          'createQueue',
          JSON.stringify({ name: queue, 'routing-type': 'ANYCAST', 'auto-create-address': true }),
        );
        const consumer = await client.consume(queue, () => {}, {
          headers: { 'subscription-type': 'ANYCAST' },
        });
        await manage('destroyQueue', queue, true, true);
        expect(await consumer.closed).toMatchObject(code('BROKER_ERROR'));
      },
    );

    it.each(['url', 'wsUrl'])(
      'still answers after many clients have left %s without waiting',
      async (url) => {
        for (const _ of range(200)) {
          const client = await open({ url: server()[url], connectAttempts: 1 });
          await Promise.all(range(5).map(() => client.subscribe(unique('/topic/'))));
          await client.close({ timeout: 0 });
        }
        expect((await open({ connectAttempts: 1 })).state).toBe('connected');
      },
    );

    it('says that a consumer is stalled when it has published for each message that it holds', async () => {
      const [queue, output, client] = [unique(), unique(), await open()];
      await Promise.all(range(400).map((n) => client.publish(queue, `${n}`, { persistent: false })));
      const handler = () => client.publish(output, '', { persistent: false }).then(() => JSON.parse('{'));
      const consumer = await client.consume(queue, handler, { prefetch: 20 });
      await client.errors.find((error) => error.code === 'BUFFER_FULL');
      expect(consumer.state).toBe('stalled');
    });

    restartTest(server);
  });

  describe('with anycastPrefix and multicastPrefix', () => {
    const server = useServer(() => startArtemis({ newest, acceptor: PREFIXES }));
    for (const protocol of protocols) jmsSuite({ title: name, server, protocol });
  });
});
