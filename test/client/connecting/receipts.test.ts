import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Receipts } from '../../../src/client/connecting/receipts.js';
import { range, settle, testClient } from '../../support/helpers.js';
import { scriptedClient, watch } from '../../support/scripted-broker.js';
import { puppet } from '../../support/simulation.js';

const QUEUE = '/queue/a';
const NO_QUEUE = "NOT_FOUND - no queue 'a'";

/** A broker that answers no SEND and no SUBSCRIBE. */
async function silent(as) {
  const scene = await scriptedClient({ as });
  scene.broker.withhold(({ command }) => command === 'SEND' || command === 'SUBSCRIBE');
  const publish = (destination = QUEUE, options = {}) => scene.client.publish(destination, 'x', options);
  return { ...scene, publish, errors: () => scene.client.errors.items.map(({ code }) => code) };
}

describe('an ERROR that names a receipt', () => {
  it.each(['plain', 'rabbitmq'])('fails only that frame on %s, whatever its words', async (as) => {
    const { broker, publish, advance, errors } = await silent(as);
    const published = [publish(), publish()];
    const outcomes = watch(...published);
    await broker.heard();
    await broker.error(NO_QUEUE, { 'receipt-id': broker.last('SEND').headers.receipt });
    await advance(1000);
    expect([await outcomes(), errors()]).toEqual([['pending', 'BROKER_ERROR'], []]);
    await expect(published[1]).rejects.toMatchObject({ frame: { headers: { message: NO_QUEUE } } });
  });

  it('is an error event, and puts nothing in doubt, if nothing awaits that receipt', async () => {
    const { broker, publish, advance, errors } = await silent('plain');
    const outcome = watch(publish());
    await broker.error('Too late', { 'receipt-id': 'other' });
    await advance(1000);
    expect([await outcome(), errors()]).toEqual([['pending'], ['BROKER_ERROR']]);
  });
});

describe.each([
  ['at once', () => {}],
  ['after a reconnect', ({ broker }) => broker.drop()],
])('the receipt of a raw frame that is written %s, with an id that the client uses too,', (_, prepare) => {
  it.each([[1], [['1', 'other']]])('confirms no publish, if it is given as %j', async (receipt) => {
    const scene = await silent('plain');
    const { broker, client, publish, advance } = scene;
    await prepare(scene);
    const headers = { destination: QUEUE, receipt };
    watch(client.send({ command: 'SEND', headers, body: 'raw' }, { confirm: false }));
    const outcome = watch(publish());
    await advance(100);
    expect(broker.frames('SEND').map((frame) => frame.headers.receipt)).toEqual(['1', '1']);
    await broker.confirm('SEND raw');
    expect(await outcome()).toEqual(['pending']);
    await broker.confirm('SEND x');
    expect(await outcome()).toEqual(['resolved']);
  });
});

it('leaves one publish in doubt, and loses none, if a raw frame with its id never gets a receipt', async () => {
  const { broker, client, advance } = await scriptedClient();
  broker.withhold('SEND raw');
  const headers = { destination: QUEUE, receipt: 1 };
  await client.send({ command: 'SEND', headers, body: 'raw' }, { confirm: false });
  const outcomes = watch(...['a', 'b'].map((body) => client.publish(QUEUE, body, { timeout: 1000 })));
  expect(await broker.heard()).toEqual(['SEND raw', 'SEND a', 'SEND b']);
  await advance(1000);
  expect(await outcomes()).toEqual(['OUTCOME_UNKNOWN', 'resolved']);
});

describe('an ERROR that names nothing', () => {
  it.each(['plain', 'rabbitmq'])('gives what was pending on %s one second more', async (as) => {
    const { broker, publish, advance, errors } = await silent(as);
    const earlier = watch(publish(), publish(QUEUE, { resend: true }), publish('/queue/b'));
    await broker.error('Oops');
    await broker.confirm('SEND');
    const later = watch(publish());
    await advance(999);
    expect(await earlier()).toEqual(['pending', 'pending', 'resolved']);
    await advance(1);
    expect(await earlier()).toEqual(['OUTCOME_UNKNOWN', 'OUTCOME_UNKNOWN', 'resolved']);
    expect([await later(), errors()]).toEqual([['pending'], ['BROKER_ERROR']]);
  });

  it('still cuts the wait short after many such errors', async () => {
    const { broker, publish, advance } = await silent('rabbitmq');
    for (const _ of range(20)) {
      const outcome = watch(publish());
      await broker.error('Oops');
      await advance(1000);
      expect(await outcome()).toEqual(['OUTCOME_UNKNOWN']);
    }
  });

  it('does not cost a timer each in a flood', async () => {
    const { broker, publish } = await silent('rabbitmq');
    watch(publish());
    for (const _ of range(100)) await broker.error('Oops');
    expect(broker.clock.timeouts.size).toBeLessThan(50);
  });

  it('does not search the pending frames anew for each of its repeats', async () => {
    const { broker, publish, errors } = await silent('rabbitmq');
    const searches = vi.spyOn(Receipts.prototype, 'withdrawRefused');
    onTestFinished(() => searches.mockRestore());
    const outcomes = watch(publish('/exchange/missing'), publish());
    await broker.errors(range(97).map(() => 'Processing error'));
    for (const _ of range(3)) await broker.error('Processing error');
    await broker.error("NOT_FOUND - no exchange 'missing'");
    expect([await outcomes(), errors().length]).toEqual([['BROKER_ERROR', 'pending'], 100]);
    expect(searches).toHaveBeenCalledTimes(2);
  });

  it('refuses a frame with each repeat that fits one, in the same read or a later one', async () => {
    const { broker, publish } = await silent('rabbitmq');
    const malformed = () => publish(QUEUE, { headers: { priority: 'high' } });
    const earlier = watch(malformed(), publish(), malformed());
    await broker.errors(range(4).map(() => 'Processing error'));
    const later = watch(malformed());
    await broker.error('Processing error');
    expect([await earlier(), await later()]).toEqual([
      ['BROKER_ERROR', 'pending', 'BROKER_ERROR'],
      ['BROKER_ERROR'],
    ]);
  });

  it.each(['activemq', 'artemis'])('puts nothing in doubt on %s, which names what it refuses', async (as) => {
    const { broker, publish, advance, errors } = await silent(as);
    const outcome = watch(publish());
    await broker.error('Oops');
    await advance(1000);
    expect([await outcome(), errors()]).toEqual([['pending'], ['BROKER_ERROR']]);
  });

  it('is ignored if it only follows from a race with UNSUBSCRIBE on RabbitMQ', async () => {
    const { broker, publish, advance, errors } = await silent('rabbitmq');
    const outcome = watch(publish());
    await broker.error('Subscription not found');
    await advance(1000);
    expect([await outcome(), errors()]).toEqual([['pending'], []]);
  });
});

describe('an ERROR that quotes the fault', () => {
  it('fails the oldest send that fits, and no other', async () => {
    const { broker, publish, advance, errors } = await silent('rabbitmq');
    const outcomes = watch(publish('/queue/b'), publish(), publish());
    await broker.error(NO_QUEUE);
    await advance(1000);
    expect([await outcomes(), errors()]).toEqual([['pending', 'BROKER_ERROR', 'pending'], []]);
  });

  it('fails the oldest send that fits while another queue is being subscribed to', async () => {
    const { broker, client, publish } = await silent('rabbitmq');
    const outcomes = watch(publish('/queue/b'), publish(), publish(), client.subscribe('/queue/b'));
    await broker.error(NO_QUEUE);
    expect(await outcomes()).toEqual(['pending', 'BROKER_ERROR', 'pending', 'pending']);
  });

  it.each([
    ['rabbitmq', NO_QUEUE],
    ['artemis', 'Error creating subscription'],
  ])('blames a SUBSCRIBE on %s, and never a send that may have been accepted', async (as, words) => {
    const { broker, client, publish } = await silent(as);
    const outcomes = watch(publish(), client.subscribe(QUEUE));
    await broker.error(words);
    expect(await outcomes()).toEqual(['pending', 'BROKER_ERROR']);
    await broker.drop();
    expect(await outcomes()).toEqual(['OUTCOME_UNKNOWN', 'BROKER_ERROR']);
  });

  it('does not refuse a SUBSCRIBE that Artemis fails while it closes over a send', async () => {
    const { broker, client, publish } = await silent('artemis');
    const outcomes = watch(publish(), client.subscribe(QUEUE));
    await broker.heard();
    const lift = broker.withhold(() => true);
    await broker.error('AMQ339011 Error sending message', {
      'receipt-id': broker.last('SEND').headers.receipt,
    });
    await broker.error('AMQ339016 Error creating subscription 1');
    lift();
    await broker.restart();
    await broker.confirm('SUBSCRIBE');
    expect(await outcomes()).toEqual(['BROKER_ERROR', 'resolved']);
  });

  describe.each([
    "'x-queue-type' for queue 'a' in vhost '/': received 'classic' but current is 'quorum'",
    "'x-queue-type' for queue 'a' in vhost '/': received none but current is the value 'quorum' of type 'longstr'",
  ])('such as inequivalent arg %s', (words) => {
    const QUORUM = { headers: { 'x-queue-type': 'quorum' } };

    it.each([QUEUE, 'a'])('is about %s, and no frame that merely has its name', async (queue) => {
      const { broker, client, publish } = await silent('rabbitmq');
      const outcomes = watch(
        ...[publish('/topic/a'), publish('/amq/queue/a'), publish(queue), publish(QUEUE, QUORUM)],
        ...[client.subscribe('/topic/a'), client.subscribe(QUEUE, QUORUM), client.subscribe('/amq/queue/a')],
      );
      await broker.error(`PRECONDITION_FAILED - inequivalent arg ${words}`);
      await broker.drop();
      const unknown = 'OUTCOME_UNKNOWN';
      expect(await outcomes()).toEqual([
        unknown,
        unknown,
        // It goes again, with the queue's type.
        'pending',
        unknown,
        'pending',
        'pending',
        'pending',
      ]);
    });
  });

  it.each([
    ['rabbitmq', "NOT_FOUND - no exchange 'x'"],
    ['artemis', "AMQ229032: User: guest does not have permission='SEND' on address x"],
    ['plain', 'Refused'],
  ])('on %s lets a first SUBSCRIBE behind an unconfirmed send try again', async (as, words) => {
    const { broker, client, publish } = await silent(as);
    const outcomes = watch(publish('/exchange/x', { confirm: false }), client.subscribe(QUEUE));
    await broker.error(words);
    await broker.restart();
    expect(await outcomes()).toEqual(['resolved', 'pending']);
    await broker.error('Refused again');
    await broker.drop();
    expect(await outcomes()).toEqual(['resolved', 'BROKER_ERROR']);
  });

  it('fails the later sends with the same fault if it ends the connection, and resends the rest', async () => {
    const { broker, client, publish } = await silent('rabbitmq');
    const outcomes = watch(...[QUEUE, '/queue/b', QUEUE].map((to) => publish(to, { resend: true })));
    await broker.error(NO_QUEUE);
    const subscribed = watch(client.subscribe(QUEUE));
    await broker.restart();
    await broker.confirm('SUBSCRIBE');
    await broker.confirm('SEND');
    expect([await outcomes(), await subscribed()]).toEqual([
      ['BROKER_ERROR', 'resolved', 'BROKER_ERROR'],
      ['resolved'],
    ]);
  });

  it('is not held against a later send if the connection ends for another reason', async () => {
    const { broker, client, publish, advance } = await silent('rabbitmq');
    const outcomes = watch(publish(), publish());
    await broker.error(NO_QUEUE);
    watch(client.close({ timeout: 50 }));
    await advance(50);
    expect(await outcomes()).toEqual(['BROKER_ERROR', 'OUTCOME_UNKNOWN']);
  });
});

describe('the RECEIPT of a SUBSCRIBE that follows an ERROR', () => {
  it.each(['access_refused', 'Some new wording'])(
    'is not believed if RabbitMQ then closes, after "%s"',
    async (words) => {
      const { broker, client, advance } = await scriptedClient({ as: 'rabbitmq' });
      const neighbour = await client.consume('/queue/good', () => {});
      broker.withhold(({ command, headers }) => headers.destination === '/topic/t' || command === 'ABORT');
      const outcome = watch(client.consume('/topic/t', () => {}));
      await broker.error(words);
      await broker.confirm('SUBSCRIBE');
      await broker.restart();
      await advance(1000);
      expect([await outcome(), neighbour.state, client.stats().reconnects]).toEqual([
        ['BROKER_ERROR'],
        'active',
        1,
      ]);
    },
  );

  it('is believed once the connection has shown that it goes on', async () => {
    const { broker, client } = await silent('rabbitmq');
    const outcome = watch(client.consume('/topic/t', () => {}));
    broker.withhold('ABORT');
    await broker.error('About something else');
    await broker.confirm('SUBSCRIBE');
    expect(await outcome()).toEqual(['pending']);
    await broker.confirm('ABORT');
    expect(await outcome()).toEqual(['resolved']);
  });
});

describe('pending receipts', () => {
  it('are counted, and a repeated receipt changes nothing', async () => {
    const { broker, client, publish } = await silent('plain');
    const outcomes = watch(publish(), publish());
    await broker.confirm('SEND');
    await broker.confirm('SEND');
    expect([await outcomes(), client.stats().pendingReceipts]).toEqual([['pending', 'resolved'], 1]);
  });

  it('keep a closing subscription waiting for all the earlier ones, and for no later one', async () => {
    const { broker, client, received } = await scriptedClient();
    const { subscription } = await received([]);
    broker.withhold('SEND');
    watch(client.publish(QUEUE, 'a'), client.publish(QUEUE, 'b'));
    const closed = watch(subscription.close());
    await broker.heard();
    watch(client.publish(QUEUE, 'c'), client.publish(QUEUE, 'd'));
    await broker.confirm('SEND c');
    await broker.confirm('SEND a');
    expect(await closed()).toEqual(['pending']);
    await broker.confirm('SEND b');
    expect(await closed()).toEqual(['resolved']);
  });

  it.each([
    ['CONNECTION_LOST', ({ broker }) => broker.drop()],
    ['CLOSED', ({ client }) => client.close({ signal: AbortSignal.abort() })],
  ])('fail with %s as the connection ends', async (expected, end) => {
    const scene = await scriptedClient();
    scene.broker.withhold('BEGIN');
    const outcome = watch(scene.client.begin());
    await scene.broker.heard();
    await end(scene);
    expect(await outcome()).toEqual([expected]);
  });

  it('leave no timer behind a closed client, even if they were in doubt', async () => {
    const { broker, client, publish } = await silent('plain');
    watch(publish());
    await broker.error('Oops');
    await broker.drop();
    await client.close();
    expect(broker.clock.timeouts.size).toBe(0);
  });
});

describe('receipts for a whole window in one read', () => {
  async function fullWindow(afterEach, options = {}) {
    const far = puppet();
    const client = await testClient({ transport: far.transport, reconnect: false });
    const outcomes = watch(
      ...range(100).map((n) => client.publish(QUEUE, 'x', options).then(() => afterEach(client, n))),
    );
    await settle();
    const receipts = far.frames.slice(1).map(({ headers }) => `RECEIPT\nreceipt-id:${headers.receipt}\n\n\0`);
    return { far, outcomes, confirmAll: () => far.say(receipts.join('')) };
  }

  it('all count if the first one aborts a signal that they share', async () => {
    const stop = new AbortController();
    const { far, outcomes, confirmAll } = await fullWindow(() => stop.abort(), { signal: stop.signal });
    confirmAll();
    expect(await outcomes()).toEqual(Array(100).fill('resolved'));
    far.dials[0].closed();
  });

  it.each([
    ['the link ends right behind them', () => {}, (far) => far.dials[0].closed()],
    ['the first one closes the client at once', (client) => void client.close({ timeout: 0 }), () => {}],
  ])('all count if %s', async (_, afterEach, afterRead) => {
    const { far, outcomes, confirmAll } = await fullWindow(afterEach);
    confirmAll();
    afterRead(far);
    expect(await outcomes()).toEqual(Array(100).fill('resolved'));
  });
});

it('delivers a message that comes in one read with the receipts of a whole window', async () => {
  const far = puppet();
  const client = await testClient({ transport: far.transport });
  const subscribed = client.subscribe(QUEUE);
  const receiptOf = ({ headers }) => `RECEIPT\nreceipt-id:${headers.receipt}\n\n\0`;
  await settle();
  far.say(receiptOf(far.frames[1]));
  const subscription = await subscribed;
  const outcomes = watch(...range(100).map(() => client.publish(QUEUE, 'x')));
  await settle();
  const message = `MESSAGE\nsubscription:${far.frames[1].headers.id}\nmessage-id:a\nack:a\n\na\0`;
  far.say(far.frames.slice(2).map(receiptOf).join('') + message);
  expect([await outcomes(), subscription.poll()?.text()]).toEqual([Array(100).fill('resolved'), 'a']);
  far.dials[0].closed();
});

it('gives up a round trip that the broker never answers, so that closing a subscription ends', async () => {
  const { broker, received } = await scriptedClient({ as: 'rabbitmq', sendTimeout: 500 });
  const { subscription } = await received(['a']);
  const lift = broker.withhold('ABORT');
  const outcomes = watch(subscription.close({ timeout: Infinity }));
  expect(await outcomes()).toEqual(['pending']);
  lift();
  await broker.advance(500);
  expect(await outcomes()).toEqual(['resolved']);
});
