import { pino } from 'pino';
import { connect } from 'stomp-actors';
import { describe, expect, it } from 'vitest';
import { collector, gate, range, settle, testBroker, testClient, text } from '../support/helpers.js';
import { puppet, simulatedClient, simulatedTime } from '../support/simulation.js';

const QUEUE = '/queue/a';
const failure = (promise) =>
  promise.then(
    () => 'resolved',
    (error) => error.code ?? error.message,
  );
const fill = (client, bodies) => Promise.all(bodies.map((body) => client.publish(QUEUE, `${body}`)));

describe('publishing', () => {
  it('calls an unconfirmed outcome unknown, resends on request, and keeps the unwritten waiting', async () => {
    const { broker, client, advance } = await simulatedClient();
    const release = broker.holdReceipts();
    const outcomes = [client.publish(QUEUE, 'once'), client.publish(QUEUE, 'again', { resend: true })].map(
      failure,
    );
    await settle();
    broker.dropConnections();
    release();
    await settle();
    outcomes.push(failure(client.publish(QUEUE, 'offline')));
    await advance(100);
    expect(await Promise.all(outcomes)).toEqual(['OUTCOME_UNKNOWN', 'resolved', 'resolved']);
    expect(broker.received.map(({ body }) => text(body)).filter(Boolean)).toEqual([
      'once',
      'again',
      'again',
      'offline',
    ]);
  });

  it('bounds the wait and the buffer while offline', async () => {
    const { broker, client, advance } = await simulatedClient({ buffers: { outbound: 1000 } });
    await broker.close();
    await settle();
    const outcomes = range(2).map(() => failure(client.publish(QUEUE, new Uint8Array(2000))));
    await advance(30_000);
    expect([await Promise.all(outcomes), client.stats().outboxBytes]).toEqual([
      ['TIMEOUT', 'BUFFER_FULL'],
      0,
    ]);
  });

  it('lets the caller reuse a large buffer, and does not starve timers in a tight loop', async () => {
    const broker = await testBroker();
    const client = await testClient({ url: broker.url });
    const body = Buffer.alloc(100_000);
    let ticked = false;
    setImmediate(() => (ticked = true));
    for (const n of range(40)) await client.publish(QUEUE, body.fill(n), { confirm: false });
    expect(ticked).toBe(true);
    await client.close();
    expect(broker.received.slice(1, -1).map((frame) => [frame.body[0], frame.body.at(-1)])).toEqual(
      range(40).map((n) => [n, n]),
    );
  });

  it('fails promptly with the words of an ERROR that names nothing', async () => {
    const [peer, { clock, advance }] = [puppet(), simulatedTime()];
    const client = await testClient({ transport: peer.transport, clock });
    const sent = client.publish(QUEUE, 'x').catch((error) => error);
    peer.say('ERROR\nmessage:Not today\n\n\0');
    await advance(1000);
    expect([client.info.broker, await sent]).toMatchObject([
      'plain',
      { code: 'OUTCOME_UNKNOWN', message: expect.stringContaining('Not today') },
    ]);
  });

  it('stops resending a message that ends every connection, and sends the rest', async () => {
    const [peer, { clock, advance }] = [puppet(), simulatedTime()];
    const client = await testClient({ transport: peer.transport, clock });
    const outcomes = ['poison', 'good'].map((body) => failure(client.publish(QUEUE, body, { resend: true })));
    for (const _ of range(3)) {
      await settle();
      peer.say('ERROR\nmessage:Too large\n\n\0');
      peer.dials.at(-1).closed();
      await advance(400);
    }
    peer.say(`RECEIPT\nreceipt-id:${peer.frames.at(-1).headers.receipt}\n\n\0`);
    expect(await Promise.all(outcomes)).toEqual(['OUTCOME_UNKNOWN', 'resolved']);
  });

  it('sends any frame, shows every frame, and counts them', async () => {
    const seen = [];
    const { client } = await simulatedClient({
      onFrame: ({ command }, direction) => seen.push(`${direction} ${command}`),
    });
    await client.send({ command: 'BEGIN', headers: { transaction: 'mine' } });
    expect([seen, client.stats()]).toMatchObject([
      ['out CONNECT', 'in CONNECTED', 'out BEGIN', 'in RECEIPT'],
      { framesSent: 2, framesReceived: 2, pendingReceipts: 0 },
    ]);
  });

  it('lets a transaction die with its connection', async () => {
    const { broker, client, advance } = await simulatedClient();
    const transaction = await client.begin();
    await transaction.publish(QUEUE, 'x');
    broker.dropConnections();
    await advance(100);
    expect([await failure(transaction.commit()), client.state, broker.depth(QUEUE)]).toEqual([
      'CONNECTION_LOST',
      'connected',
      0,
    ]);
  });
});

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

describe('closing', () => {
  it.each(['DISCONNECT', 'UNSUBSCRIBE'])(
    'stops dispatch, and sends %s only after handlers, acks and receipts',
    async (last) => {
      const { broker, client, commands } = await simulatedClient();
      const handler = gate();
      await fill(client, ['a', 'b']);
      const consumer = await client.consume(QUEUE, () => handler.opened);
      const release = broker.holdReceipts();
      const pending = client.publish('/queue/b', 'x');
      await settle();
      const closed = (last === 'DISCONNECT' ? client : consumer)[Symbol.asyncDispose]();
      await settle();
      handler.open();
      await settle();
      expect(commands().slice(-2)).toEqual(['SEND', 'ACK']);
      release();
      await Promise.all([pending, closed]);
      expect([commands().slice(-2), broker.depth(QUEUE)]).toEqual([['ACK', last], 1]);
    },
  );

  it.each([
    [
      'a handler that never ends',
      ({ client }) => fill(client, ['a']).then(() => client.consume(QUEUE, () => gate().opened)),
    ],
    ['a silent broker', ({ broker }) => broker.goSilent()],
    ['a wait between attempts', ({ broker }) => broker.dropConnections()],
    [
      'an attempt that hangs',
      ({ broker, advance }) => Promise.all([broker.goSilent(), broker.dropConnections(), advance(100)]),
    ],
  ])('always finishes, with %s', async (_state, prepare) => {
    const run = await simulatedClient();
    await prepare(run);
    await settle();
    const closed = Promise.all([run.client.close({ timeout: 1000 }), run.client.close()]);
    await run.advance(1000);
    await run.advance(1000);
    await closed;
    expect([run.client.state, run.broker.connections]).toEqual(['closed', 0]);
  });
});
