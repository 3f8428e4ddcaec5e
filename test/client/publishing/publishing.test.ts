import { describe, expect, it } from 'vitest';
import { range, settle, testBroker, testClient, text } from '../../support/helpers.js';
import { puppet, simulatedClient, simulatedTime } from '../../support/simulation.js';

const QUEUE = '/queue/a';
const failure = (promise) =>
  promise.then(
    () => 'resolved',
    (error) => error.code ?? error.message,
  );

describe('publishing', () => {
  it.each([
    [{ headers: new Map() }, 'headers'],
    [{ contentType: '' }, 'contentType'],
    [{ confirm: 'no' }, 'confirm'],
    [{ resend: 1 }, 'resend'],
    [{ headers: {}, persistent: null }, 'persistent'],
    [{ confirm: true, persistant: true }, 'persistant'],
    [null, 'options'],
    [[], 'options'],
  ])('refuses the options %o, and names %s', async (options, name) => {
    const { client, commands } = await simulatedClient();
    await expect(client.publish(QUEUE, 'a', options)).rejects.toThrow(`Option "${name}"`);
    expect(commands()).toEqual(['CONNECT']);
  });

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
