import { randomBytes } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { code, collector, gate, nextEvent, range, testClient, unique } from './helpers.js';
import { startProxy } from './proxy.js';
import { activeTrace, IN_TRACE, inTrace, testTelemetry } from './tracing.js';

const COMMON = {
  confirms: true,
  acks: true,
  transactions: true,
  prefetch: true,
  durableSubscriptions: true,
  replyQueues: true,
  ttl: true,
};

/** What each broker must be shown to do. For the rest, the suite asserts `UNSUPPORTED`. */
export const FEATURES = {
  rabbitmq: {
    ...COMMON,
    nack: true,
    reject: true,
    transactionalAcks: true,
    selectors: false,
    priority: true,
    delay: false,
  },
  activemq: {
    ...COMMON,
    nack: true,
    reject: true,
    transactionalAcks: true,
    selectors: true,
    priority: true,
    delay: true,
  },
  artemis: {
    ...COMMON,
    nack: false,
    reject: false,
    transactionalAcks: false,
    selectors: true,
    priority: true,
    delay: true,
  },
  embedded: {
    ...COMMON,
    nack: true,
    reject: true,
    transactionalAcks: true,
    selectors: false,
    priority: false,
    delay: true,
  },
};

/**
 * The same program for every broker and transport. `url` is a function, as the server starts later.
 * `relayed` leaves out what Spring's relay does not give: order, large frames, and older versions.
 * A broker that `strands` may not deliver a message again after a cut link, so nothing waits for that.
 */
export function behaviourSuite({
  title,
  broker,
  url,
  binary = true,
  relayed = false,
  strands = false,
  route,
}) {
  const itDirectly = relayed ? () => {} : it;
  const inOrder = (numbers) => (relayed ? numbers.toSorted((a, b) => a - b) : numbers);
  const has = FEATURES[broker];
  const unsupported = (promise) => expect(promise).rejects.toMatchObject(code('UNSUPPORTED'));
  const open = (options) =>
    testClient({ url: url(), login: 'guest', passcode: 'guest', ...route, ...options });
  async function fill(client, queue, bodies) {
    if (!relayed) return Promise.all(bodies.map((body) => client.publish(queue, `${body}`)));
    for (const body of bodies) await client.publish(queue, `${body}`);
  }

  /** Takes all that a queue holds. A marker, sent last, shows where that ends. */
  async function contents(queue) {
    const client = await open();
    const subscription = await client.subscribe(queue, relayed ? { prefetch: 1 } : {});
    await client.publish(queue, 'end');
    const bodies = [];
    for await (const message of subscription) {
      message.ack();
      if (message.text() === 'end') break;
      bodies.push(message.text());
    }
    await client.close();
    return bodies;
  }

  describe(title, () => {
    it('recognises the broker and its features', async () => {
      const { info } = await open();
      console.log(`${title}: ${info.server}`);
      expect(info).toMatchObject({ broker, version: '1.2', features: has });
      expect([!!info.relay, info.peer.address ?? '127.0.0.1']).toEqual([relayed, '127.0.0.1']);
    });

    it('carries one trace, with its state and baggage, from producer through worker to consumer', async () => {
      const [input, output, seen] = [unique(), unique(), collector()];
      const { instrumentation, paths } = testTelemetry();
      const client = await open({ instrumentation });
      await client.consume(input, (message) => client.publish(output, message.json()));
      await client.consume(output, (message) => seen.push([message.json(), activeTrace()]));
      await inTrace(() => client.publish(input, { id: 1 }));
      expect(await seen.count(1)).toEqual([[{ id: 1 }, IN_TRACE]]);
      await client.close();
      expect(paths(`process ${output}`)).toEqual([
        `send ${input} > process ${input} > send ${output} > process ${output}`,
      ]);
    });

    describe.each(relayed ? ['1.2'] : ['1.0', '1.1', '1.2'])('on STOMP %s', (version) => {
      it('consumes, transforms and publishes in order, and acknowledges all', async () => {
        const [input, output] = [unique(), unique()];
        const client = await open({ versions: [version] });
        expect(client.info).toMatchObject({ broker, version });
        const results = collector();
        await fill(client, input, range(150));
        await client.consume(input, (message) => client.publish(output, `${message.json() * 2}`));
        await client.consume(output, (message) => results.push(message.json()));
        expect(inOrder(await results.count(150))).toEqual(range(150).map((n) => n * 2));
        await client.close();
        expect([await contents(input), await contents(output), client.errors.items]).toEqual([[], [], []]);
      });

      it('carries awkward headers', async () => {
        const queue = unique();
        const client = await open({ versions: [version] });
        const headers = { colon: 'a:b', unicode: 'żółć 😀', ...(version > '1.0' && { odd: ' a\\c\nb ' }) };
        await client.publish(queue, 'naïve\n\n', { headers, contentType: 'text/plain' });
        const message = await (await client.subscribe(queue)).receive();
        expect(message.headers).toMatchObject({ ...headers, 'content-type': 'text/plain' });
        expect(message.text()).toBe('naïve\n\n');
      });

      itDirectly('leaves a failed message with the broker, whatever succeeds after it', async () => {
        const queue = unique();
        const client = await open({ versions: [version] });
        const done = gate();
        await fill(client, queue, ['a', 'bad', 'c']);
        await client.consume(queue, (message) => {
          if (message.text() === 'bad') throw new Error('no');
          if (message.text() === 'c') done.open();
        });
        await done.opened;
        await client.close();
        const cumulative = version === '1.0' && broker !== 'rabbitmq';
        expect(await contents(queue)).toEqual(cumulative ? ['bad', 'c'] : ['bad']);
      });
    });

    itDirectly('carries gzip and large bodies', async () => {
      const queue = unique();
      const client = await open();
      const subscription = await client.subscribe(queue);
      const large = '€'.repeat(binary ? 400_000 : 15_000);
      await client.publish(queue, large);
      expect((await subscription.receive()).text() === large).toBe(true);
      const noise = randomBytes(300_000);
      if (!binary) return unsupported(client.publish(queue, gzipSync(noise)));
      // Artemis sends nothing more while a large message is unacknowledged.
      const other = unique();
      await client.publish(other, gzipSync(noise));
      expect(gunzipSync((await (await client.subscribe(other)).receive()).body).equals(noise)).toBe(true);
    });

    itDirectly('keeps order between confirmed and unconfirmed publishes', async () => {
      const queue = unique();
      const client = await open();
      await Promise.all(range(500).map((n) => client.publish(queue, `${n}`, { confirm: n % 3 === 1 })));
      expect(await contents(queue)).toEqual(range(500).map(String));
    });

    it('fans a topic out, and polls without waiting', async () => {
      const topic = unique('/topic/');
      const client = await open();
      const [first, second] = [await client.subscribe(topic, { ack: 'auto' }), await client.subscribe(topic)];
      expect(first.poll()).toBeUndefined();
      await expect(first.receive({ timeout: 1 })).rejects.toMatchObject(code('TIMEOUT'));
      await client.publish(topic, 'news');
      expect([(await first.receive()).text(), (await second.receive()).text()]).toEqual(['news', 'news']);
    });

    itDirectly('acknowledges cumulatively in client mode, within one subscription only', async () => {
      const [batch, other] = [unique(), unique()];
      const client = await open();
      await fill(client, other, ['untouched']);
      await fill(client, batch, [1, 2, 3]);
      await (await client.subscribe(other, { ack: 'client' })).receive();
      const subscription = await client.subscribe(batch, { ack: 'client' });
      const [first, second] = [await subscription.receive(), await subscription.receive()];
      expect([second.ack(), first.ack(), second.ack()]).toEqual([true, false, false]);
      await client.close();
      expect([await contents(batch), await contents(other)]).toEqual([['3'], ['untouched']]);
    });

    it('sends no more than the prefetch window, and says when held messages fill it', async () => {
      const queue = unique();
      const client = await open();
      await fill(client, queue, ['first', 'second']);
      await client.consume(queue, () => Promise.reject(new Error('no')), { prefetch: 1 });
      expect((await client.errors.count(2))[1].message).toMatch(/Held messages fill the prefetch window/);
      expect((await (await (await open()).subscribe(queue)).receive()).text()).toBe('second');
    });

    it('runs handlers side by side up to the concurrency', async () => {
      const queue = unique();
      const client = await open();
      const [running, release] = [collector(), gate()];
      await fill(client, queue, range(8));
      const handler = (message) => {
        running.push(message);
        return release.opened;
      };
      await client.consume(queue, handler, { concurrency: 4 });
      await running.count(4);
      await client.publish(unique(), 'a round trip');
      expect(running.items).toHaveLength(4);
      release.open();
      await running.count(8);
    });

    it('retries, then dead-letters a copy that names its origin and the error', async () => {
      const [queue, dead] = [unique(), unique()];
      const client = await open();
      let calls = 0;
      await client.publish(queue, 'poison', { headers: { mine: 'kept' }, ttl: 60_000 });
      const handler = () => Promise.reject(new Error(`attempt ${++calls}:\nfailed`));
      await client.consume(queue, handler, {
        retries: 2,
        backoff: { initialDelay: 1 },
        onFailure: { deadLetter: dead },
      });
      const copy = await (await client.subscribe(dead)).receive();
      expect(copy.text()).toBe('poison');
      expect(copy.headers).toMatchObject({
        mine: 'kept',
        'x-original-destination': queue,
        'x-error': 'attempt 3: failed',
      });
      expect(copy.ack()).toBe(true);
      await client.close();
      expect([await contents(queue), await contents(dead)]).toEqual([[], []]);
    });

    it('nacks a failure: RabbitMQ delivers it again and Classic dead-letters it', async () => {
      const queue = unique();
      const client = await open();
      const seen = collector();
      const handler = (message) => {
        seen.push(message);
        if (!message.redelivered) throw new Error('no');
      };
      const consumer = client.consume(queue, handler, { onFailure: 'nack' });
      if (!has.nack) return unsupported(consumer);
      await consumer;
      await client.publish(queue, queue);
      if (broker === 'activemq')
        await client.consume('/queue/ActiveMQ.DLQ', (letter) => letter.text() === queue && seen.push(letter));
      expect((await seen.count(2)).map((message) => message.text())).toEqual([queue, queue]);
    });

    it('leaves a failure to the dead-lettering of the broker', async () => {
      const queue = unique();
      const client = await open();
      const dead = { activemq: '/queue/ActiveMQ.DLQ', embedded: '/queue/DLQ' }[broker] ?? unique();
      const headers =
        broker === 'rabbitmq'
          ? { 'x-dead-letter-exchange': '', 'x-dead-letter-routing-key': dead.slice(7) }
          : {};
      const consumer = client.consume(queue, () => JSON.parse('{'), { onFailure: 'reject', headers });
      if (!has.reject) return unsupported(consumer);
      const [letters] = [collector(), await consumer];
      await client.consume(dead, (message) => letters.push(message.text()));
      await client.publish(queue, queue);
      expect(await letters.find((body) => body === queue)).toBe(queue);
    });

    it('passes headers on from a topic to a queue, and lets options win', async () => {
      const [topic, queue] = [unique('/topic/'), unique()];
      const client = await open();
      const news = await client.subscribe(topic);
      await client.publish(topic, 'news', { persistent: false, headers: { mine: 'kept' } });
      const { body, headers } = await news.receive();
      await client.publish(queue, body, { headers, persistent: true });
      const copy = await (await client.subscribe(queue)).receive({ timeout: 5000 });
      expect([copy.text(), copy.headers.mine, copy.headers.persistent, copy.ack()]).toEqual([
        'news',
        'kept',
        'true',
        true,
      ]);
    });

    it('loses nothing to more clean closes than any broker allows deliveries', async () => {
      const queue = unique();
      await fill(await open(), queue, range(30));
      for (const _ of range(22)) {
        const client = await open();
        (await (await client.subscribe(queue)).receive()).ack();
        await client.close();
      }
      expect(await contents(queue)).toHaveLength(8);
    });

    itDirectly('strands nothing when one client subscribes and closes again and again', async () => {
      const queue = unique();
      const client = await open();
      await fill(client, queue, range(200));
      for (const _ of range(20)) {
        const subscription = await client.subscribe(queue);
        (await subscription.receive()).ack();
        await subscription.close();
      }
      expect([(await contents(queue)).length, client.errors.items]).toEqual([180, []]);
    });

    itDirectly('takes no more from an auto queue while its last handler finishes', async () => {
      const queue = unique();
      const [client, started, release] = [await open(), gate(), gate()];
      const consumer = await client.consume(queue, () => started.open() ?? release.opened, { ack: 'auto' });
      await client.publish(queue, 'first');
      await started.opened;
      const closed = consumer.close();
      await client.publish(unique(), 'a round trip');
      await fill(client, queue, ['a', 'b']);
      release.open();
      await closed;
      // A broker may deliver `first` again, if it had not yet noted its own acknowledgement.
      expect((await contents(queue)).slice(-2)).toEqual(['a', 'b']);
    });

    it('answers a request on a reply queue of its own, whatever id the reply has', async () => {
      const queue = unique();
      const client = await open();
      await client.consume(queue, (message) =>
        message.reply(message.body, { headers: { 'correlation-id': 'other' } }),
      );
      const replies = await Promise.all(
        range(5).map((n) => client.request(queue, `${n}`, { ownReplyQueue: true })),
      );
      expect([replies.map((reply) => reply.json()), client.errors.items]).toEqual([range(5), []]);
    });

    it('gives back a string that is labelled with another charset', async () => {
      const queue = unique();
      const client = await open();
      const contentType = 'text/plain;charset=ISO-8859-1';
      for (const body of ['café €', Buffer.from('café')]) await client.publish(queue, body, { contentType });
      expect(await contents(queue)).toEqual(['café €', 'café']);
    });

    it.each(['hold', 'discard'])('acknowledges batches, with onFailure "%s"', async (onFailure) => {
      const queue = unique();
      const [client, seen] = [await open(), collector()];
      await fill(client, queue, range(250));
      await client.consumeBatch(queue, (messages) => messages.map((message) => seen.push(message.json())), {
        onFailure,
        size: 20,
      });
      expect(inOrder(await seen.count(250))).toEqual(range(250));
      await client.close();
      expect([await contents(queue), client.errors.items]).toEqual([[], []]);
    });

    it('says when messages that nobody acknowledges fill the window', async () => {
      const queue = unique();
      const client = await open();
      await fill(client, queue, range(100));
      const subscription = await client.subscribe(queue, { prefetch: 3 });
      const reading = (async () => {
        for await (const _ of subscription);
      })();
      expect([await client.errors.count(1), subscription.state]).toMatchObject([
        [code('BUFFER_FULL')],
        'stalled',
      ]);
      await Promise.all([subscription.close(), reading]);
    });

    itDirectly('drains and closes on a failure when told to', async () => {
      const queue = unique();
      const client = await open();
      const closed = nextEvent(client, 'close');
      await fill(client, queue, ['a', 'b']);
      await client.consume(queue, () => Promise.reject(new Error('fatal')), { onFailure: 'disconnect' });
      expect((await closed).error.message).toBe('fatal');
      expect(await contents(queue)).toEqual(['a', 'b']);
    });

    it('dead-letters an empty string, and acknowledges it', async () => {
      const [queue, deadLetter, client] = [unique(), unique(), await open()];
      await client.publish(queue, '');
      const message = await (await client.subscribe(queue)).receive();
      expect(await message.requeue({ maxRedeliveries: 0, deadLetter })).toBe(true);
      await client.close();
      expect([await contents(queue), await contents(deadLetter)]).toEqual([[], ['']]);
    });

    it('requeues with a count, then dead-letters', async () => {
      const [queue, deadLetter] = [unique(), unique()];
      const client = await open();
      const counts = [];
      await client.publish(queue, 'again');
      await client.consume(queue, (message) => {
        counts.push(message.headers['x-requeue-count']);
        return message.requeue({ maxRedeliveries: 2, deadLetter });
      });
      expect((await (await client.subscribe(deadLetter)).receive()).text()).toBe('again');
      await client.close();
      expect([counts, await contents(queue)]).toEqual([[undefined, '1', '2'], []]);
    });

    it('selects messages', async () => {
      const queue = unique();
      const client = await open();
      const subscription = client.subscribe(queue, { selector: "region = 'north'" });
      if (!has.selectors) return unsupported(subscription);
      await subscription;
      for (const region of ['south', 'north']) await client.publish(queue, region, { headers: { region } });
      expect((await (await subscription).receive()).text()).toBe('north');
      await expect(client.subscribe(queue, { selector: 'a ===' })).rejects.toMatchObject(
        code('BROKER_ERROR'),
      );
    });

    it('expires messages', async () => {
      const queue = unique();
      const client = await open();
      await client.publish(queue, 'brief', { ttl: 1 });
      await client.publish(queue, 'lasting', { ttl: 60_000 });
      // The broker's clock cannot be simulated, and no event tells of an expiry.
      await expect((await client.subscribe(unique())).receive({ timeout: 100 })).rejects.toThrow();
      expect(await contents(queue)).toEqual(['lasting']);
    });

    it('delays messages', async () => {
      const queue = unique();
      const client = await open();
      const subscription = await client.subscribe(queue);
      const late = client.publish(queue, 'late', { delay: 1000 });
      if (!has.delay) return unsupported(late);
      await Promise.all([late, client.publish(queue, 'prompt')]);
      expect([(await subscription.receive()).text(), (await subscription.receive()).text()]).toEqual([
        'prompt',
        'late',
      ]);
    });

    it('delays a delayed message again, with its headers passed on', async () => {
      const queue = unique();
      const client = await open();
      const subscription = await client.subscribe(queue);
      const first = client.publish(queue, 'first', { delay: 1 });
      if (!has.delay) return unsupported(first);
      const { headers } = await subscription.receive();
      await client.publish(queue, 'late', { headers, delay: 60_000 });
      await client.publish(queue, 'prompt', { headers });
      expect((await subscription.receive()).text()).toBe('prompt');
    });

    it('passes a priority on', async () => {
      const queue = unique();
      const client = await open();
      const sent = client.publish(queue, 'urgent', { priority: 7 });
      if (!has.priority) return unsupported(sent);
      await sent;
      expect((await (await client.subscribe(queue)).receive()).headers.priority).toBe('7');
    });

    it('creates, detaches, resumes and deletes a durable subscription', async () => {
      const [topic, clientId, durable] = [unique('/topic/'), unique(''), 'feed'];
      const first = await open({ clientId });
      await (await first.subscribe(topic, { durable })).close();
      await first.close();
      await (await open()).publish(topic, 'while away');
      const client = await open({ clientId });
      const resumed = await client.subscribe(topic, { durable });
      expect((await resumed.receive()).text()).toBe('while away');
      await client.deleteDurable(topic, durable);
      await client.publish(topic, 'after deletion');
      const fresh = await client.subscribe(topic, { durable });
      await client.publish(topic, 'fresh');
      expect([(await fresh.receive()).text(), client.errors.items]).toEqual(['fresh', []]);
    });

    it('commits and aborts sends, scoped and by hand', async () => {
      const queue = unique();
      const client = await open();
      expect(await client.transaction((tx) => tx.publish(queue, 'scoped').then(() => 42))).toBe(42);
      const failing = client.transaction((tx) =>
        tx.publish(queue, 'thrown').then(() => Promise.reject(new Error('undo'))),
      );
      await expect(failing).rejects.toThrow('undo');
      const [kept, dropped] = [await client.begin(), await client.begin()];
      await Promise.all([kept.publish(queue, 'by hand'), dropped.publish(queue, 'aborted')]);
      await dropped.abort();
      await kept.commit();
      expect([await contents(queue), client.stats().pendingReceipts]).toEqual([['scoped', 'by hand'], 0]);
    });

    itDirectly('acknowledges in a transaction only if it commits', async () => {
      const [input, output] = [unique(), unique()];
      const client = await open();
      await fill(client, input, ['a', 'b']);
      const subscription = await client.subscribe(input);
      const [a, b] = [await subscription.receive(), await subscription.receive()];
      const moved = client.transaction(async (tx) => {
        await tx.publish(output, 'A');
        tx.ack(a);
      });
      if (!has.transactionalAcks) return unsupported(moved);
      await moved;
      const undone = await client.begin();
      expect([a.ack(), undone.ack(b)]).toEqual([false, true]);
      await undone.abort();
      await client.close();
      expect([await contents(input), await contents(output)]).toEqual([['b'], ['A']]);
    });

    it('pairs many requests with their replies, and times out without one', async () => {
      const queue = unique();
      const [server, client] = [await open(), await open()];
      await server.consume(queue, (message) => message.reply(`${message.json() + 1}`), { concurrency: 8 });
      const replies = await Promise.all(range(50).map((n) => client.request(queue, `${n}`)));
      expect(replies.map((reply) => reply.json())).toEqual(range(50).map((n) => n + 1));
      await expect(client.request(unique(), '?', { timeout: 20 })).rejects.toMatchObject(code('TIMEOUT'));
      await server.close();
    });

    itDirectly('drains one consumer, and leaves its unread messages to others', async () => {
      const queue = unique();
      const client = await open();
      const [started, release, rest] = [gate(), gate(), collector()];
      await fill(client, queue, ['a', 'b', 'c']);
      const consumer = await client.consume(queue, () => {
        started.open();
        return release.opened;
      });
      await started.opened;
      const closed = consumer.close();
      release.open();
      await closed;
      await (await open()).consume(queue, (message) => rest.push(message.text()));
      expect([(await rest.count(2)).toSorted(), client.errors.items]).toEqual([['b', 'c'], []]);
    });

    itDirectly('carries on through a lost connection, and never acks across it', async () => {
      const queue = unique();
      const proxy = await startProxy(url());
      onTestFinished(proxy.close);
      const client = await open({ url: proxy.url });
      const subscription = await client.subscribe(queue);
      await client.publish(queue, 'before');
      const stale = await subscription.receive();
      const lost = nextEvent(client, 'disconnect');
      proxy.drop();
      await lost;
      await client.publish(queue, 'offline');
      const bodies = [(await subscription.receive()).text()];
      if (!strands || bodies[0] !== 'offline') bodies.push((await subscription.receive()).text());
      const expected = bodies.length === 1 ? ['offline'] : ['before', 'offline'];
      expect([stale.ack(), bodies.toSorted(), client.stats().reconnects]).toEqual([false, expected, 1]);
    });
  });
}
