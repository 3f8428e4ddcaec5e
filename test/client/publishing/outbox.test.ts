import { describe, expect, it } from 'vitest';
import { code, settle } from '../../support/helpers.js';
import { scriptedClient, watch } from '../../support/scripted-broker.js';

const QUEUE = '/queue/a';
const RESEND = { resend: true };
const UNCONFIRMED = { confirm: false };
/** More than a link takes before it asks the writer to wait. */
const LARGE = 'b'.repeat(2 ** 20);
const short = (lines) => lines.map((line) => line.slice(0, 6));

/** After a reconnect, a large message fills a link that takes nothing until `flow()`, and `c` waits behind it. */
async function behindFullLink() {
  const { broker, client, advance } = await scriptedClient();
  await broker.drop();
  const outcomes = watch(client.publish(QUEUE, LARGE), client.publish(QUEUE, 'c'));
  const lift = broker.withhold('CONNECT');
  await advance(100);
  lift();
  const flow = broker.stall();
  await broker.greet();
  return { broker, client, advance, flow, outcomes };
}

describe('a publish', () => {
  it('has an unknown outcome if it times out after it was written', async () => {
    const { broker, client, advance } = await scriptedClient();
    broker.withhold('SEND');
    const published = client.publish(QUEUE, 'a', { timeout: 500 });
    const outcome = watch(published);
    await advance(499);
    expect(await outcome()).toEqual(['pending']);
    await advance(1);
    await expect(published).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN', cause: { code: 'TIMEOUT' } });
    expect(client.stats()).toMatchObject({ outboxBytes: 0, pendingReceipts: 0 });
  });

  it('resolves on its own receipt, and fails alone if it is refused', async () => {
    const { broker, client } = await scriptedClient();
    broker.withhold('SEND');
    broker.refuse('SEND c');
    const outcomes = watch(...['a', 'b', 'c'].map((body) => client.publish(QUEUE, body)));
    await broker.confirm('SEND b');
    expect(await outcomes()).toEqual(['pending', 'resolved', 'BROKER_ERROR']);
    await broker.confirm('SEND a');
    expect(client.stats()).toMatchObject({ outboxBytes: 0, pendingReceipts: 0 });
  });

  it('is never sent if its timeout or its signal ends the wait for a connection', async () => {
    const { broker, client, advance } = await scriptedClient();
    const stop = new AbortController();
    await broker.drop();
    const outcomes = watch(
      client.publish(QUEUE, 'a', { timeout: 50 }),
      client.publish(QUEUE, 'b', { signal: stop.signal }),
      client.publish(QUEUE, 'c'),
    );
    stop.abort(new Error('stopped'));
    await advance(50);
    await advance(50);
    expect([await outcomes(), await broker.heard()]).toEqual([
      ['TIMEOUT', 'stopped', 'resolved'],
      ['SEND c'],
    ]);
  });

  it('has an unknown outcome if its signal aborts after it was written', async () => {
    const { broker, client } = await scriptedClient();
    const stop = new AbortController();
    broker.withhold('SEND');
    const published = client.publish(QUEUE, 'a', { signal: stop.signal });
    stop.abort(new Error('stopped'));
    await expect(published).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN', cause: stop.signal.reason });
  });

  it('waits behind the earlier ones while they fill the link', async () => {
    const { broker, client, flow, outcomes } = await behindFullLink();
    const late = watch(client.publish(QUEUE, 'd'), client.publish(QUEUE, 'e', UNCONFIRMED));
    await flow();
    expect(short(await broker.heard())).toEqual(['SEND b', 'SEND c', 'SEND d', 'SEND e']);
    expect([await outcomes(), await late()].flat()).toEqual(Array(4).fill('resolved'));
  });

  it('goes on the next connection if the link ends while an earlier one fills it', async () => {
    const { broker, client, advance, outcomes } = await behindFullLink();
    watch(client.publish(QUEUE, 'd', { timeout: 10 }));
    await advance(10);
    await broker.restart();
    expect([await outcomes(), await broker.heard()]).toEqual([['OUTCOME_UNKNOWN', 'resolved'], ['SEND c']]);
  });

  it.each([
    ['waits for a connection', {}, true],
    ['is resent', RESEND, false],
  ])('keeps the options that it was given while it %s', async (_, given, offline) => {
    const { broker, client, advance } = await scriptedClient();
    broker.withhold('SEND');
    if (offline) await broker.drop();
    const options = { ...given, contentType: 'text/plain', headers: { n: 1 } };
    watch(client.publish(QUEUE, 'a', options));
    options.headers.n = 2;
    options.contentType = 'text/html';
    await (offline ? advance(100) : broker.restart());
    expect(broker.last('SEND').headers).toMatchObject({ n: '1', 'content-type': 'text/plain' });
  });

  it.each([[{}], [UNCONFIRMED]])(
    'lets the caller reuse its buffer once it resolves, given %j',
    async (options) => {
      const { broker, client } = await scriptedClient();
      const flow = broker.stall();
      const bodies = [10, 100_000].map((size) => new Uint8Array(size).fill(1));
      for (const body of bodies) client.publish(QUEUE, body, options).then(() => body.fill(2));
      await flow();
      expect(broker.frames('SEND').map(({ body }) => body.includes(2))).toEqual([false, false]);
    },
  );

  it('fails alone if the next broker cannot take it', async () => {
    const { broker, client, advance } = await scriptedClient();
    await broker.drop();
    const outcomes = watch(client.publish(QUEUE, 'a', { priority: 1 }), client.publish(QUEUE, 'b'));
    await advance(100);
    expect([await outcomes(), await broker.heard()]).toEqual([['UNSUPPORTED', 'resolved'], ['SEND b']]);
  });

  it('gets BUFFER_FULL once the unconfirmed ones reach the bound, however empty they are', async () => {
    const { broker, client } = await scriptedClient({ buffers: { outbound: 1000 } });
    broker.withhold('SEND');
    const outcomes = watch(...['', '', '', '', ''].map((body) => client.publish(QUEUE, body)));
    expect(await outcomes()).toEqual(['pending', 'pending', 'pending', 'pending', 'BUFFER_FULL']);
    await broker.confirm('SEND');
    expect(await watch(client.publish(QUEUE, ''))()).toEqual(['pending']);
  });

  it('asks for no receipt where the broker has none, and refuses to confirm or resend there', async () => {
    const { broker, client } = await scriptedClient({ broker: 'spring' });
    const outcomes = watch(...[{}, { confirm: true }, RESEND].map((how) => client.publish(QUEUE, 'a', how)));
    expect(await outcomes()).toEqual(['resolved', 'UNSUPPORTED', 'UNSUPPORTED']);
    expect(broker.frames('SEND').map(({ headers }) => headers.receipt)).toEqual([undefined]);
  });

  it.each([[{ resend: true, confirm: false }], [{ resend: 'yes' }]])(
    'refuses the options %j',
    async (options) => {
      const { client } = await scriptedClient();
      await expect(client.publish(QUEUE, 'a', options)).rejects.toMatchObject(code('INVALID_OPTION'));
    },
  );
});

describe.each([[UNCONFIRMED], [{ ...UNCONFIRMED, timeout: 5000 }]])('a publish with %j', (options) => {
  it('resolves with no receipt while the link has room', async () => {
    const { broker, client } = await scriptedClient();
    const flow = broker.stall();
    expect(await watch(client.publish(QUEUE, 'a', options))()).toEqual(['resolved']);
    await flow();
    expect([broker.last('SEND a').headers.receipt, client.stats().outboxBytes]).toEqual([undefined, 0]);
  });

  it.each([
    ['resolved', 'takes it'],
    ['OUTCOME_UNKNOWN', 'ends'],
  ])('waits for a full link, and is %s when that %s', async (expected) => {
    const { broker, client } = await scriptedClient();
    const flow = broker.stall();
    const outcome = watch(client.publish(QUEUE, LARGE, options));
    expect(await outcome()).toEqual(['pending']);
    await (expected === 'resolved' ? flow() : broker.drop());
    expect(await outcome()).toEqual([expected]);
  });

  it('waits for the next connection', async () => {
    const { broker, client, advance } = await scriptedClient();
    await broker.drop();
    const outcome = watch(client.publish(QUEUE, 'a', options));
    expect(await outcome()).toEqual(['pending']);
    await advance(100);
    expect([await outcome(), await broker.heard()]).toEqual([['resolved'], ['SEND a']]);
  });
});

describe('an unconfirmed publish on a full link', () => {
  it('names a lost connection as the cause of its unknown outcome', async () => {
    const { broker, client } = await scriptedClient();
    broker.stall();
    const failed = client.publish(QUEUE, LARGE, UNCONFIRMED).catch((error) => error);
    await broker.drop();
    expect(await failed).toMatchObject({ code: 'OUTCOME_UNKNOWN', cause: code('CONNECTION_LOST') });
  });

  it.each(['timeout', 'signal'])('stops waiting at its %s, and is counted out once', async (limit) => {
    const { broker, client, advance } = await scriptedClient();
    const stop = new AbortController();
    const flow = broker.stall();
    const limits = limit === 'timeout' ? { timeout: 50 } : { signal: stop.signal };
    const outcome = watch(client.publish(QUEUE, LARGE, { ...UNCONFIRMED, ...limits }));
    stop.abort();
    await advance(50);
    expect(await outcome()).toEqual(['OUTCOME_UNKNOWN']);
    await flow();
    expect(client.stats().outboxBytes).toBe(0);
  });
});

describe('the end of the client', () => {
  it('waits for the confirms, and refuses new messages meanwhile', async () => {
    const { broker, client } = await scriptedClient();
    broker.withhold('SEND');
    const outcomes = watch(client.publish(QUEUE, 'a'), client.close());
    await settle();
    expect([await watch(client.publish(QUEUE, 'b'))(), await broker.heard()]).toEqual([
      ['CLOSED'],
      ['SEND a'],
    ]);
    await broker.confirm('SEND');
    expect([await outcomes(), await broker.heard()]).toEqual([['resolved', 'resolved'], ['DISCONNECT']]);
  });

  it('lets what waits behind a full link go first', async () => {
    const { broker, client, flow, outcomes } = await behindFullLink();
    const closed = client.close();
    await flow();
    await closed;
    expect(short(await broker.heard())).toEqual(['SEND b', 'SEND c', 'DISCON']);
    expect(await outcomes()).toEqual(['resolved', 'resolved']);
  });

  it('calls a written message unknown, and an unwritten one closed', async () => {
    const { broker, client } = await scriptedClient();
    broker.withhold('SEND');
    const written = client.publish(QUEUE, 'a', RESEND);
    await broker.drop();
    const outcomes = watch(written, client.publish(QUEUE, 'b', RESEND), client.close());
    expect(await outcomes()).toEqual(['OUTCOME_UNKNOWN', 'CLOSED', 'resolved']);
  });

  it('resends nothing if the link goes during the drain', async () => {
    const { broker, client } = await scriptedClient();
    broker.withhold('SEND');
    const outcomes = watch(client.publish(QUEUE, 'a', RESEND), client.close());
    await broker.drop();
    expect(await outcomes()).toEqual(['OUTCOME_UNKNOWN', 'resolved']);
  });

  it('refuses messages after a loss that it does not reconnect from', async () => {
    const { broker, client } = await scriptedClient({ reconnect: false });
    await broker.drop();
    expect(await watch(client.publish(QUEUE, 'a'))()).toEqual(['CLOSED']);
  });
});

describe('resending', () => {
  it('repeats only the messages that ask for it and have no receipt', async () => {
    const { broker, client } = await scriptedClient();
    const answer = broker.withhold('SEND');
    const outcomes = watch(
      ...['a', 'b', 'c'].map((body) => client.publish(QUEUE, body, RESEND)),
      client.publish(QUEUE, 'd'),
    );
    await broker.confirm('SEND b');
    await broker.heard();
    answer();
    await broker.restart();
    expect(await broker.heard()).toEqual(['SEND a', 'SEND c']);
    expect(await outcomes()).toEqual(['resolved', 'resolved', 'resolved', 'OUTCOME_UNKNOWN']);
    await broker.restart();
    expect([await broker.heard(), client.stats().outboxBytes]).toEqual([[], 0]);
  });

  it('goes on through any number of cut links, until the timeout', async () => {
    const { broker, client, advance } = await scriptedClient({ as: 'artemis' });
    broker.withhold('SEND');
    const outcome = watch(client.publish(QUEUE, 'a', { ...RESEND, timeout: 550 }));
    for (let cuts = 0; cuts < 5; cuts++) await broker.restart();
    expect([broker.frames('SEND').length, await outcome()]).toEqual([6, ['pending']]);
    await broker.restart(50);
    await advance(50);
    expect([broker.frames('SEND').length, await outcome()]).toEqual([6, ['OUTCOME_UNKNOWN']]);
  });

  it('has an unknown outcome if the next broker cannot take the message', async () => {
    const connected = {};
    const { broker, client } = await scriptedClient({ as: 'activemq', connected });
    broker.withhold('SEND');
    const published = client.publish(QUEUE, 'a', { ...RESEND, priority: 1 });
    watch(published);
    connected.server = 'other';
    await broker.restart();
    await expect(published).rejects.toMatchObject({
      code: 'OUTCOME_UNKNOWN',
      cause: { code: 'UNSUPPORTED' },
    });
  });

  /** Three messages that have been in flight on two connections that ended with an unexplained ERROR. */
  async function suspects() {
    const { broker, client, advance } = await scriptedClient();
    broker.withhold('SEND');
    const outcomes = watch(...['a', 'b', 'c'].map((body) => client.publish(QUEUE, body, RESEND)));
    const crash = async () => {
      await broker.error('Oops');
      await broker.restart();
    };
    for (const _ of [1, 2]) {
      expect(await broker.heard()).toEqual(['SEND a', 'SEND b', 'SEND c']);
      await crash();
    }
    return { broker, client, advance, outcomes, crash };
  }

  it('sends suspects one by one, and fails only the one that ends a third connection', async () => {
    const { broker, client, outcomes, crash } = await suspects();
    watch(client.publish(QUEUE, 'd'));
    expect(await broker.heard()).toEqual(['SEND a']);
    await broker.confirm('SEND a');
    expect(await broker.heard()).toEqual(['SEND b']);
    await crash();
    expect(await broker.heard()).toEqual(['SEND c']);
    await broker.confirm('SEND c');
    expect([await broker.heard(), await outcomes()]).toEqual([
      ['SEND d'],
      ['resolved', 'OUTCOME_UNKNOWN', 'resolved'],
    ]);
  });

  it('keeps a new message back while the last suspect is in flight', async () => {
    const { broker, client, advance } = await suspects();
    await broker.confirm('SEND a');
    await broker.confirm('SEND b');
    const late = watch(client.publish(QUEUE, 'd', { timeout: 10 }), client.publish(QUEUE, 'e'));
    await advance(10);
    expect([await broker.heard(), await late()]).toEqual([
      ['SEND a', 'SEND b', 'SEND c'],
      ['TIMEOUT', 'pending'],
    ]);
    await broker.confirm('SEND c');
    expect(await broker.heard()).toEqual(['SEND e']);
  });

  it('does not hold a cut link against a suspect', async () => {
    const { broker, outcomes } = await suspects();
    await broker.restart();
    expect([await broker.heard(), await outcomes()]).toEqual([
      ['SEND a', 'SEND a'],
      Array(3).fill('pending'),
    ]);
  });

  it('puts the unconfirmed messages, in order, before those that were never written', async () => {
    const { broker, client, advance } = await scriptedClient();
    const answer = broker.withhold('SEND');
    await broker.drop();
    const outcomes = watch(...['a', LARGE, 'c'].map((body) => client.publish(QUEUE, body, RESEND)));
    // The large body fills the link, so `c` still waits when the link goes.
    const stay = broker.on('SEND', (frame) => frame.body.length > 1 && broker.cut());
    await advance(100);
    expect(short(await broker.heard())).toEqual(['SEND a', 'SEND b']);
    stay();
    answer();
    await advance(100);
    expect(short(await broker.heard())).toEqual(['SEND a', 'SEND b', 'SEND c']);
    expect(await outcomes()).toEqual(['resolved', 'resolved', 'resolved']);
  });
});

describe('a publish right after an ERROR', () => {
  it.each([
    ['plain', 'Denied'],
    ['artemis', 'Denied'],
    ['rabbitmq', 'access_refused'],
  ])('waits for the next connection if %s then closes', async (as, words) => {
    const { broker, client } = await scriptedClient({ as });
    const answer = broker.withhold(({ command }) => command !== 'CONNECT');
    await broker.error(words);
    const outcomes = watch(
      client.publish(QUEUE, 'a'),
      client.publish(QUEUE, 'b', UNCONFIRMED),
      client.begin(),
    );
    await settle();
    answer();
    expect(broker.frames('SEND')).toEqual([]);
    await broker.restart();
    expect(await outcomes()).toEqual(['resolved', 'resolved', 'resolved']);
  });

  it('goes as soon as the broker shows that it still listens', async () => {
    const { broker, client } = await scriptedClient();
    await broker.error('Denied');
    expect(await watch(client.publish(QUEUE, 'a'))()).toEqual(['resolved']);
  });
});

describe('a frame that makes the broker close without an ERROR', () => {
  it.each([
    ['rabbitmq', 'bad', {}, 3, 'because of a full queue'],
    ['plain', 'bad'.repeat(2000), {}, 3, 'too large'],
    ['rabbitmq', `bad${'b'.repeat(2 ** 22)}`, {}, 1, 'too large'],
    [
      'rabbitmq',
      'bad',
      Object.fromEntries(Array.from({ length: 101 }, (_, n) => [`h${n}`, n])),
      1,
      'because of over 100 headers',
    ],
  ])('is found on %s, and fails alone (%#)', async (as, body, headers, copies, cause) => {
    const { broker, client, advance } = await scriptedClient({ as });
    const isBad = (frame) => frame.body.length > 1;
    // The close overtakes the receipts of the frames that came with it.
    broker.on('SEND', (frame) => (isBad(frame) ? broker.cut() : setImmediate(() => broker.answer(frame))));
    const bad = () => client.publish(QUEUE, body, { ...RESEND, headers }).catch((error) => error);
    const sent = [client.publish(QUEUE, 'a', RESEND), bad(), client.publish(QUEUE, 'c', RESEND)];
    for (let round = 0; round < 4; round++) await advance(100);
    expect(await Promise.all(sent)).toMatchObject([
      undefined,
      { code: 'OUTCOME_UNKNOWN', message: expect.stringMatching(`without an ERROR.*${cause}`) },
      undefined,
    ]);
    expect(broker.frames('SEND a')).toHaveLength(copies);
  });

  it('is not blamed while the link fails by itself', async () => {
    const { broker, client } = await scriptedClient({ as: 'rabbitmq' });
    const answer = broker.withhold(({ command }) => command !== 'CONNECT');
    const outcome = watch(client.publish(QUEUE, 'a', RESEND));
    for (let cuts = 0; cuts < 8; cuts++) await broker.restart();
    answer();
    await broker.restart();
    expect(await outcome()).toEqual(['resolved']);
  });
});

it.each(['AMQ339007: Connection was destroyed.', 'AMQ339010: Connection is not valid.'])(
  'takes "%s" from Artemis for no refusal of the frame that it names',
  async (words) => {
    const { broker, client } = await scriptedClient({ as: 'artemis' });
    const lifts = [broker.refuse('SEND', words), broker.refuse('SEND bad')];
    const publish = (body) => client.publish('/queue/a', body, { resend: true });
    const outcomes = watch(publish('bad'), publish('good'));
    await broker.drop();
    for (const lift of lifts) lift();
    await broker.advance(100);
    expect(await outcomes()).toEqual(['BROKER_ERROR', 'resolved']);
  },
);
