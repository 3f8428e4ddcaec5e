import { pino } from 'pino';
import { connect } from 'stomp-actors';
import { describe, expect, it } from 'vitest';
import { collector, gate, range, settle, testBroker, testClient } from '../../support/helpers.js';
import { puppet, simulatedClient, simulatedTime } from '../../support/simulation.js';

const QUEUE = '/queue/a';
const fill = (client, bodies) => Promise.all(bodies.map((body) => client.publish(QUEUE, `${body}`)));

describe('consuming', () => {
  it('lets one failure stop nothing else, and logs it if nobody listens', async () => {
    const [broker, lines, done] = [await testBroker(), [], collector()];
    await using client = await connect(broker.url, {
      logger: pino({}, { write: (line) => lines.push(line) }),
    });
    await client.consume(QUEUE, (message) => done.push(message.json()));
    await client.consume('/queue/b', (message) => done.push(message.json()));
    await Promise.all([fill(client, ['{', 1]), client.publish('/queue/b', '2')]);
    expect((await done.count(2)).toSorted()).toEqual([1, 2]);
    await settle();
    expect(lines.join()).toContain('SyntaxError');
  });

  it('drops buffered messages that the broker will deliver again, and keeps those that it will not', async () => {
    const { broker, client, advance } = await simulatedClient();
    const [queue, topic] = [await client.subscribe(QUEUE), await client.subscribe('/topic/t')];
    await Promise.all([client.publish(QUEUE, 'q'), client.publish('/topic/t', 't')]);
    broker.dropConnections();
    await advance(100);
    expect([queue.poll().redelivered, queue.poll(), topic.poll().text()]).toEqual([true, undefined, 't']);
  });

  it('never acknowledges past unfinished work in client mode', async () => {
    const { broker, client } = await simulatedClient();
    const first = gate();
    await fill(client, range(3));
    await client.consume(QUEUE, (message) => message.json() === 0 && first.opened, {
      ack: 'client',
      concurrency: 3,
    });
    await settle();
    expect(broker.depth(QUEUE)).toBe(3);
    first.open();
    await settle();
    expect(broker.depth(QUEUE)).toBe(0);
  });

  it.each(['auto', 'client-individual'])(
    'does not deadlock a handler that awaits a confirm behind a full buffer (%s)',
    async (ack) => {
      const { client } = await simulatedClient({ buffers: { inbound: 10_000 } });
      const done = collector();
      for (const _ of range(20)) await client.publish(QUEUE, new Uint8Array(1000));
      await client.consume(QUEUE, async () => done.push(await client.publish('/queue/out', 'x')), { ack });
      expect(await done.count(20)).toHaveLength(20);
    },
  );

  it('fails a confirm that a flood of auto-ack messages hides, and keeps the backlog bounded', async () => {
    const [peer, { clock, advance }] = [puppet(), simulatedTime()];
    const client = await testClient({ transport: peer.transport, clock, buffers: { inbound: 10_000 } });
    const consuming = client.consume(QUEUE, () => client.publish('/queue/out', 'x'), { ack: 'auto' });
    peer.say('RECEIPT\nreceipt-id:1\n\n\0');
    await consuming;
    await settle();
    while (!peer.paused) peer.say(`MESSAGE\nsubscription:1\n\n${'x'.repeat(1000)}\0`);
    expect(client.stats().inboundBytes).toBeLessThan(45_000);
    await advance(1000);
    expect(client.errors.items[0].message).toContain('behind a backlog');
  });

  it('acknowledges only after the dead-letter copy is confirmed', async () => {
    const { broker, client, commands } = await simulatedClient();
    await client.consume(QUEUE, () => JSON.parse('{'), { onFailure: { deadLetter: '/queue/dead' } });
    const release = broker.holdReceipts();
    await client.publish(QUEUE, 'x', { confirm: false });
    await settle();
    expect([broker.depth('/queue/dead'), commands().includes('ACK')]).toEqual([1, false]);
    release();
    await settle();
    expect(commands().at(-1)).toBe('ACK');
  });

  it('neither fails on nor acknowledges a message that arrives after UNSUBSCRIBE', async () => {
    const { broker, client, commands } = await simulatedClient();
    await (await client.consume(QUEUE, () => {})).close();
    broker.sendGarbage('MESSAGE\nsubscription:1\nack:1\nmessage-id:1\n\nlate\0');
    await settle();
    expect([client.state, commands().at(-1), client.errors.items]).toEqual(['connected', 'UNSUBSCRIBE', []]);
  });
});
