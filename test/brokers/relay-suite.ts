import { randomBytes } from 'node:crypto';
import SockJS from 'sockjs-client';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { behaviourSuite, FEATURES } from '../support/behaviour-suite.js';
import { code, collector, nextEvent, range, testClient, unique } from '../support/helpers.js';
import { startSpring } from './servers/spring.js';

/** Spring's broker relay, with stock settings, in front of a broker. `options` are what it takes to see the relay. */
export function relaySuite(name, startBroker, options = {}) {
  let broker;
  let spring;
  beforeAll(async () => {
    broker = await startBroker();
    spring = await startSpring({ broker });
  });
  afterAll(() => Promise.all([spring?.stop(), broker?.stop()]));

  const sockJs = { webSocket: { factory: (url) => new SockJS(url) } };
  const signedIn = { connectHeaders: { Authorization: 'Bearer valid-reader' } };

  describe.each([
    ['WebSocket', () => spring.wsUrl, options],
    ['SockJS', () => spring.sockJsUrl, { ...options, ...sockJs }],
  ])('over %s', (way, url, route) => {
    const open = (more) =>
      testClient({ url: url(), ...route, connectAttempts: 20, reconnect: { maxDelay: 500 }, ...more });
    const undisturbed = (client) => expect([client.stats().reconnects, client.errors.items]).toEqual([0, []]);

    it('shows the relay, and reaches a controller without a confirm', async () => {
      const client = await open();
      const shouts = await client.subscribe('/topic/shouts');
      await client.publish('/app/shout', 'hello');
      expect([client.info.relay.applicationPrefixes, (await shouts.receive()).text()]).toEqual([
        ['/app'],
        'HELLO',
      ]);
      const asked = await Promise.allSettled([
        client.publish('/app/shout', 'x', { confirm: true }),
        client.subscribe('/app/greeting', { ack: 'client' }),
        client.transaction((tx) => tx.publish('/app/shout', 'x')),
      ]);
      expect(asked.map(({ reason }) => reason.code)).toEqual(Array(3).fill('UNSUPPORTED'));
    });

    it('gets the answer of a @SubscribeMapping, and leaves without a word', async () => {
      const [client, greetings] = [await open(), collector()];
      const consumer = await client.consume('/app/greeting', (message) => greetings.push(message.text()));
      expect(await greetings.count(1)).toEqual(['welcome']);
      await consumer.close();
      await client.publish(unique(), 'a round trip');
      undisturbed(client);
    });

    it('reads a /user queue, and sends to one', async () => {
      const [client, lines] = [await open(signedIn), collector()];
      await client.consume('/user/queue/name', (message) => lines.push(message.text()));
      await client.publish('/app/whoami', '');
      await lines.count(1);
      await client.publish('/user/reader/queue/name', 'direct');
      await client.publish('/user/nobody/queue/name', 'unheard');
      expect(await lines.count(2)).toEqual(['reader', 'direct']);
      undisturbed(client);
    });

    it('rejects a denied subscription, and keeps those around it', async () => {
      const client = await open();
      const topics = [unique('/topic/'), '/topic/secret', unique('/topic/')];
      const [first, denied, last] = await Promise.allSettled(topics.map((topic) => client.subscribe(topic)));
      expect(denied.reason).toMatchObject(code('BROKER_ERROR'));
      for (const topic of [topics[0], topics[2]]) await client.publish(topic, 'news');
      for (const { value } of [first, last]) expect((await value.receive()).text()).toBe('news');
    });

    it('carries 20 kB, and bytes that are not UTF-8 under any type', async () => {
      const [client, topic, noise] = [await open(), unique('/topic/'), randomBytes(20_000)];
      const subscription = await client.subscribe(topic, { ack: 'auto' });
      await client.publish(topic, 'é'.repeat(10_000));
      expect((await subscription.receive()).body).toHaveLength(20_000);
      for (const contentType of [undefined, 'image/png']) {
        const sent = client.publish(topic, noise, { contentType });
        if (way === 'SockJS') await expect(sent).rejects.toMatchObject(code('UNSUPPORTED'));
        else expect(noise.equals((await sent.then(() => subscription.receive())).body)).toBe(true);
      }
    });

    it('fails a subscription under none of the prefixes by name, and stays connected', async () => {
      const client = await open({ receiptTimeout: 2000 });
      await expect(client.subscribe('/typo', { timeout: 20_000 })).rejects.toThrow('"/typo"');
      await client.publish(unique(), 'x');
      expect(client.stats().reconnects).toBe(0);
    });

    it('closes without an error', async () => {
      for (const _ of range(10)) {
        const client = await open();
        const [ended] = await Promise.all([nextEvent(client, 'disconnect'), client.close()]);
        expect([ended.error, client.errors.items]).toEqual([undefined, []]);
      }
    });

    it('survives Spring reordering frames, in closes and commits', async () => {
      const [client, queue, output] = [await open(), unique(), unique()];
      await Promise.all(range(100).map(() => client.publish(queue, 'x')));
      for (const _ of range(40)) {
        const subscription = await client.subscribe(queue, { prefetch: 3 });
        const [first, second] = [
          await subscription.receive(),
          await subscription.receive(),
          await subscription.receive(),
        ];
        first.ack();
        await client.transaction(async (tx) => {
          for (const body of 'ab') await tx.publish(output, body);
          if (FEATURES[name].transactionalAcks) tx.ack(second);
        });
        await subscription.close();
      }
      undisturbed(client);
      const results = collector();
      await client.consume(output, results.push);
      await results.count(80);
    });

    behaviourSuite({ title: `Spring's relay over ${way}`, broker: name, url, route, relayed: true });
  });

  it('keeps beating while all that it sends goes to the application', async () => {
    const client = await testClient({
      url: spring.wsUrl,
      ...options,
      heartbeat: { send: 1000, receive: 1000 },
    });
    const beats = collector();
    client.on('heartbeat', ({ direction }) => direction === 'out' && beats.push(direction));
    const published = [];
    const sending = setInterval(() => published.push(client.publish('/app/whoami-not', '')), 200);
    await beats.count(7).finally(() => clearInterval(sending));
    await Promise.all(published);
    expect([client.state, client.stats().reconnects]).toEqual(['connected', 0]);
  });

  it('carries a consumer through an outage of the broker', async () => {
    const client = await testClient({ url: spring.wsUrl, ...options, reconnect: { maxDelay: 500 } });
    const [queue, seen] = [unique(), collector()];
    const consumer = await client.consume(queue, (message) => seen.push(message.text()));
    await Promise.all([nextEvent(client, 'disconnect'), broker.kill('SIGTERM')]);
    await Promise.all([
      client.publish(queue, 'meanwhile', { resend: true, timeout: 50_000 }),
      broker.start(),
    ]);
    expect([await seen.count(1), consumer.state]).toEqual([['meanwhile'], 'active']);
  });
}
