import { connect } from 'stomp-actors';
import { describe, expect, it, onTestFinished } from 'vitest';
import { behaviourSuite } from '../support/behaviour-suite.js';
import { makeCertificates } from '../support/certificates.js';
import { code, nextEvent, testClient, testNetwork, unique } from '../support/helpers.js';
import { startProxy } from '../support/proxy.js';
import { startRabbit } from './servers/rabbitmq.js';
import { GUEST, networkSuite, restartTest, useServer } from './suites.js';

const certificates = await makeCertificates();

describe.each(['3.10', 'newest'])('RabbitMQ, %s', (version) => {
  const rabbit = useServer(() => startRabbit({ version, certificates }));
  const open = (options) => testClient({ url: rabbit().url, ...GUEST, ...options });

  networkSuite(rabbit);
  behaviourSuite({ title: 'RabbitMQ over TCP', broker: 'rabbitmq', url: () => rabbit().url });
  behaviourSuite({ title: 'RabbitMQ over WebSocket', broker: 'rabbitmq', url: () => rabbit().wsUrl });

  it.each(['1.0', '1.1', '1.2'])('reports a refused login on %s without the credentials', async (version) => {
    const { reason, error } = await testNetwork({
      url: rabbit().url,
      login: 'guest',
      passcode: 'wrong',
      versions: [version],
    }).ended();
    expect([reason, error.code]).toEqual(['closed', 'CONNECT_REJECTED']);
    expect(error.message).toContain("Access refused for user '***'");
  });

  it('carries a backslash in a passcode once it is told the broker', async () => {
    await rabbit().control('add_user', 'slash', 'a\\b');
    await rabbit().control('set_permissions', 'slash', '.*', '.*', '.*');
    expect((await open({ login: 'slash', passcode: 'a\\b', broker: 'rabbitmq' })).state).toBe('connected');
  });

  it('connects over TLS with a client certificate, and not without', async () => {
    const { ca, client } = certificates;
    const { info } = await open({ url: rabbit().tlsUrl, tls: { ca, ...client } });
    expect(info.peer.certificate.subject.CN).toBe('localhost');
    await expect(
      connect(rabbit().tlsUrl, { ...GUEST, tls: { ca }, connectAttempts: 1 }),
    ).rejects.toMatchObject(code('CONNECT_FAILED'));
  });

  it.each([
    ['/nope/x', {}, /not a valid destination/],
    ['/amq/queue/a/b', {}, /not a valid amqqueue destination/],
    ['/exchange/a/b/c', {}, /not a valid exchange destination/],
    ['/queue/a/b', {}, /not a valid queue destination/],
    ['/queue/fine', { 'message-id': '1' }, /'message-id' is not allowed/],
    ['/queue/fine', { priority: 'high' }, /Processing error/],
    ['/exchange/missing/key', {}, /no exchange 'missing'/],
    ['/queue/fine', { 'user-id': 'other' }, /user_id property/],
  ])(
    'refuses a publish to %s with %j, and none of the good ones around it',
    async (destination, headers, words) => {
      const client = await open();
      const good = () => client.publish('/queue/fine', 'good', { resend: true });
      const [before, bad, after] = await Promise.allSettled([
        good(),
        client.publish(destination, 'bad', { headers, resend: true }),
        good(),
      ]);
      expect([before.status, after.status, bad.reason.code]).toEqual([
        'fulfilled',
        'fulfilled',
        'BROKER_ERROR',
      ]);
      expect(bad.reason.message).toMatch(words);
    },
  );

  it('does not blame a confirmed publish for an unconfirmed one', async () => {
    const client = await open();
    await Promise.all([
      client.publish('/nope/x', 'bad', { confirm: false }),
      client.publish(unique(), 'good'),
    ]);
    expect(await client.errors.count(1)).toMatchObject([code('BROKER_ERROR')]);
  });

  it('commits nothing of a transaction with a refused send', async () => {
    const queue = unique();
    const client = await open();
    const work = client.transaction((tx) =>
      Promise.all([tx.publish(queue, 'half'), tx.publish('/nope/x', 'bad')]),
    );
    await expect(work).rejects.toMatchObject(code('BROKER_ERROR'));
    await client.publish(queue, 'next');
    expect((await (await client.subscribe(queue)).receive()).text()).toBe('next');
  });

  it('fails a refused subscription by itself, with one reconnect', async () => {
    const client = await open();
    const back = nextEvent(client, 'connect');
    await expect(client.subscribe('/amq/queue/missing')).rejects.toThrow(/no queue 'missing'/);
    await back;
    await client.publish(unique(), 'still working');
    expect(client.stats().reconnects).toBe(1);
  });

  it('confirms a message that no queue takes', async () => {
    await expect((await open()).publish('/amq/queue/missing', 'dropped')).resolves.toBeUndefined();
  });

  it('confirms and drops a message to a queue that was deleted, until the next connection', async () => {
    const [queue, client] = [unique(), await open()];
    await client.publish(queue, 'deleted');
    await rabbit().control('delete_queue', queue.slice(7));
    await client.publish(queue, 'dropped');
    client.reconnect();
    await client.publish(queue, 'kept');
    expect((await (await client.subscribe(queue)).receive()).text()).toBe('kept');
  });

  it('would keep an unacknowledged message from others after a plain UNSUBSCRIBE', async () => {
    const queue = unique();
    const client = await open();
    const subscription = await client.subscribe(queue);
    await client.publish(queue, 'kept');
    const { headers } = await subscription.receive();
    await client.send({ command: 'UNSUBSCRIBE', headers: { id: headers.subscription } });
    await client.publish(queue, 'next');
    expect((await (await (await open()).subscribe(queue)).receive()).text()).toBe('next');
  });

  it('stores a durable subscription as the queue CLIENT.NAME', async () => {
    await (await open({ clientId: 'billing' })).subscribe(unique('/topic/'), { durable: 'feed' });
    expect(await rabbit().control('list_queues', 'name', 'durable')).toMatch(/^billing\.feed\s+true$/m);
  });

  it('commits nothing after an ERROR that quotes no send', async () => {
    const [queue, client] = [unique(), await open()];
    const bad = { headers: { 'x-max-length': 'many' } };
    const work = client.transaction((tx) =>
      Promise.all([tx.publish(queue, 'half'), tx.publish(unique(), 'bad', bad)]),
    );
    await expect(work).rejects.toMatchObject(code('BROKER_ERROR'));
    await client.publish(queue, 'next');
    expect((await (await client.subscribe(queue)).receive()).text()).toBe('next');
  });

  it('keeps and deletes a durable subscription to an exchange', async () => {
    const [exchange, durable] = [unique('/exchange/amq.direct/'), unique('')];
    const first = await open();
    await first.subscribe(exchange, { durable });
    await first.close();
    const client = await open();
    await client.publish(exchange, 'while away');
    expect((await (await client.subscribe(exchange, { durable })).receive({ timeout: 5000 })).text()).toBe(
      'while away',
    );
    await client.deleteDurable(exchange, durable);
    expect([await rabbit().control('list_queues', 'name'), client.errors.items]).toEqual([
      expect.not.stringContaining(durable),
      [],
    ]);
  });

  describe('a stream', () => {
    const headers = { 'x-queue-type': 'stream' };

    it.each(['first', 'next'])(
      'is read from %s without a gap or a repeat across a cut link',
      async (from) => {
        const [stream, producer, proxy] = [unique(), await open(), await startProxy(rabbit().url)];
        onTestFinished(proxy.close);
        const client = await open({ url: proxy.url });
        const subscription = await client.subscribe(stream, {
          headers: { ...headers, 'x-stream-offset': from },
        });
        await producer.publish(stream, 'before', { headers });
        (await subscription.receive()).ack();
        await Promise.all([nextEvent(client, 'disconnect'), proxy.drop()]);
        await producer.publish(stream, 'meanwhile', { headers });
        expect((await subscription.receive({ timeout: 5000 })).text()).toBe('meanwhile');
      },
    );

    it('gives what was sent during a cut, even if nothing came before', async () => {
      const [stream, producer, proxy] = [unique(), await open(), await startProxy(rabbit().url)];
      onTestFinished(proxy.close);
      const client = await open({ url: proxy.url, reconnect: { initialDelay: 500 } });
      const subscription = await client.subscribe(stream, { headers });
      await Promise.all([nextEvent(client, 'disconnect'), proxy.drop()]);
      await producer.publish(stream, 'meanwhile', { headers });
      expect((await subscription.receive({ timeout: 5000 })).text()).toBe('meanwhile');
    });

    it.each([
      ['that says so', '', headers],
      ['that does not', '/amq', {}],
    ])('can be left with a backlog, by a subscription %s', async (_, prefix, own) => {
      const [stream, client] = [unique(), await open()];
      await client.publish(stream, 'declared', { headers });
      const subscription = await client.subscribe(prefix + stream, { headers: own });
      for (const body of 'abc') await client.publish(stream, body, { headers });
      await subscription.receive();
      await subscription.close();
      await client.publish(unique(), 'a round trip');
      expect([client.stats().reconnects, client.errors.items]).toEqual([0, []]);
    });
  });

  // A queue that was declared just before a SIGKILL may not have reached the disk. The fault tests kill.
  restartTest(rabbit, 'SIGTERM');
});
