import { inspect } from 'node:util';
import { pino } from 'pino';
import { networkInput, networkMachine, spawnNetwork } from 'stomp-actors';
import { frames } from 'stomp-actors/protocol';
import { describe, expect, it } from 'vitest';
import { createActor, createMachine, sendTo, toPromise } from 'xstate';
import {
  CONNECTED,
  code,
  gate,
  range,
  scriptedServer,
  settle,
  testBroker,
  testNetwork,
  text,
} from '../support/helpers.js';
import { freePort } from '../support/ports.js';
import { puppet, simulatedTime } from '../support/simulation.js';

const BEATING = 'CONNECTED\nversion:1.2\nheart-beat:12000,12000\n\n\0';
const MESSAGE = 'MESSAGE\n\nx\0';

async function simulate(far, options) {
  const peer = puppet(far);
  const time = simulatedTime();
  const running = testNetwork({ transport: peer.transport, clock: time.clock, ...options });
  await settle();
  return { peer, ...time, ...running };
}

describe('reason "timeout"', () => {
  const block = async ({ peer, sender }) => {
    peer.blocked = true;
    (await sender()).write([frames.send('d')]);
  };
  it.each([
    ['the dial', { opens: false }, undefined, 'connecting', 10_000, /connectTimeout/],
    ['the first frame', { greeting: 'CONNEC' }, undefined, 'awaitingConnected', 5000, /firstFrameTimeout/],
    ['a heart-beat', { greeting: BEATING }, undefined, 'heartbeating', 30_000, /No heart-beat/],
    [
      'a half-received frame',
      {},
      ({ peer }) => peer.say('MESSAGE\n'),
      'heartbeating',
      30_000,
      /half-received/,
    ],
    ['a blocked write', {}, block, 'heartbeating', 30_000, /took no data/],
  ])('comes when %s runs out of time', async (_what, far, act, state, limit, words) => {
    const run = await simulate(far);
    await act?.(run);
    await run.advance(limit - 1);
    expect(run.network.state).toBe(state);
    run.clock.increment(1);
    expect([run.network.state, run.peer.dials[0].signal.aborted]).toEqual(['disconnected', true]);
    expect(await run.ended()).toMatchObject({
      reason: 'timeout',
      error: { code: 'TIMEOUT', message: expect.stringMatching(words) },
    });
  });
});

describe('reason "closed"', () => {
  it.each([
    ['a refused dial', async () => `stomp://127.0.0.1:${await freePort()}`, 'CONNECT_FAILED'],
    ['a peer that closes early', () => scriptedServer((_frame, socket) => socket.end()), 'CONNECT_FAILED'],
    [
      'a peer that closes',
      () => scriptedServer((_frame, socket) => socket.end(CONNECTED)),
      'CONNECTION_LOST',
    ],
    ['a reset', () => scriptedServer((_frame, socket) => socket.resetAndDestroy()), 'CONNECT_FAILED'],
    [
      'ERROR for CONNECT',
      () => scriptedServer((_frame, socket) => socket.write('ERROR\n\nno\0')),
      'CONNECT_REJECTED',
    ],
    [
      'ERROR and a close',
      () => scriptedServer((_frame, socket) => socket.end(`${CONNECTED}ERROR\n\nno\0`)),
      'BROKER_ERROR',
    ],
  ])('comes once, and last, for %s', async (_what, serve, name) => {
    const { ended, events } = testNetwork({ url: await serve() });
    const last = await ended();
    await settle();
    expect([last, events.items.indexOf(last)]).toMatchObject([
      { reason: 'closed', error: code(name) },
      events.items.length - 1,
    ]);
  });

  it.each([
    ['while connecting', { opens: false }],
    ['while awaiting CONNECTED', { greeting: '' }],
    ['on the receipt of DISCONNECT', {}, ({ peer }) => peer.say('RECEIPT\nreceipt-id:disconnect\n\n\0')],
    ['when the peer closes in place of that receipt', {}, ({ peer }) => peer.dials[0].closed()],
    ['at the deadline for that receipt', {}, ({ advance }) => advance(5000), code('TIMEOUT')],
  ])('comes from close() %s', async (_when, far, answer, error) => {
    const run = await simulate(far);
    const closed = Promise.all([run.network.close(), run.network.close()]);
    await settle();
    await answer?.(run);
    await closed;
    expect(await run.ended()).toEqual({
      type: 'disconnect',
      reason: 'closed',
      error: error && expect.objectContaining(error),
    });
    expect(run.peer.dials[0].signal.aborted).toBe(true);
  });

  it('does not blame a close on an ERROR that the connection had survived', async () => {
    const { peer, advance, ended } = await simulate();
    peer.say('ERROR\nmessage:long ago\n\n\0');
    await advance(60_000);
    peer.dials[0].closed();
    expect((await ended()).error).toMatchObject(code('CONNECTION_LOST'));
  });

  it('comes when the actor is stopped from outside', async () => {
    const { network, ended, sender, peer } = await simulate();
    network.actor.stop();
    expect([await ended(), peer.dials[0].signal.aborted]).toMatchObject([{ reason: 'closed' }, true]);
    expect((await sender()).write([frames.send('d')])).toBe(false);
  });
});

it.each([
  ['a malformed frame', `${CONNECTED}${MESSAGE}MESSAGE\nbad\n\n\0`, 2, /no colon/],
  [
    'a limit that is passed',
    `${CONNECTED}${MESSAGE}MESSAGE\ncontent-length:999999999999\n\n`,
    2,
    /bodyBytes/,
  ],
  ['a first frame that is not CONNECTED', MESSAGE, 0, /first frame was MESSAGE/],
])('gives "parse_error" for %s, after the whole frames', async (_what, greeting, whole, words) => {
  const { ended, frames: seen } = await simulate({ greeting });
  const { reason, error } = await ended();
  expect([reason, error.message, seen.items.length]).toEqual([
    'parse_error',
    expect.stringMatching(words),
    whole,
  ]);
});

describe('heart-beats', () => {
  it('go early, counted from the last write, and any inbound byte is life', async () => {
    const { peer, advance, sender, network } = await simulate(
      { greeting: BEATING },
      { heartbeatReceiveAllowance: 1000 },
    );
    await advance(7000);
    (await sender()).write([frames.send('d')]);
    peer.say('\nMESS');
    await advance(7999);
    expect(network.stats().heartbeatsSent).toBe(0);
    await advance(1);
    expect([peer.writes.at(-1), network.state, network.stats()]).toMatchObject([
      '\n',
      'heartbeating',
      { heartbeatsSent: 1, heartbeatsReceived: 1 },
    ]);
  });

  it('are not missed because the event loop was blocked', async () => {
    let far;
    const url = await scriptedServer((_frame, socket) =>
      (far = socket).write('CONNECTED\nversion:1.2\nheart-beat:100,0\n\n\0'),
    );
    const { network, frames: seen } = testNetwork({ url, heartbeat: { receive: 100 } });
    await seen.count(1);
    await settle(1);
    far.write(MESSAGE);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
    await seen.count(2);
    await settle();
    expect(network.state).toBe('heartbeating');
  });
});

describe('a listener', () => {
  it('that is slow pauses the socket, which is not taken for silence', async () => {
    const slow = gate();
    const {
      peer,
      advance,
      network,
      frames: seen,
    } = await simulate({ greeting: BEATING }, { buffers: { inbound: 1000 }, listener: () => slow.opened });
    for (const _ of range(5)) peer.say(MESSAGE);
    await advance(100_000);
    expect([peer.paused, network.state, seen.items.length]).toEqual([true, 'heartbeating', 1]);
    slow.open();
    await seen.count(6);
    expect(peer.paused).toBe(false);
  });

  it('that is too slow for a socket that cannot pause is disconnected', async () => {
    const slow = gate();
    const { peer, ended } = await simulate(
      { pausable: false },
      { buffers: { inbound: 1000 }, listener: () => slow.opened },
    );
    for (const _ of range(9)) peer.say(MESSAGE);
    slow.open();
    expect((await ended()).error).toMatchObject(code('BUFFER_FULL'));
  });

  it('that throws is reported, and gets the next batch', async () => {
    const errors = [];
    const { peer, frames: seen } = await simulate(
      {},
      { listener: () => JSON.parse('{'), onError: (error) => errors.push(error) },
    );
    peer.say(MESSAGE);
    expect([seen.items.length, errors.length]).toEqual([2, 2]);
  });

  it('may be a machine that invokes the Network', async () => {
    const { url } = await testBroker();
    const reasons = [];
    const application = createMachine({
      initial: 'online',
      states: {
        online: {
          invoke: {
            id: 'network',
            src: networkMachine,
            onDone: 'offline',
            input: ({ self }) => networkInput({ url, listener: self }),
          },
          on: {
            frames: {
              guard: ({ event }) => event.frames[0].command === 'CONNECTED',
              actions: sendTo('network', { type: 'close' }),
            },
            disconnect: { actions: ({ event }) => reasons.push(event.reason) },
          },
        },
        offline: { type: 'final' },
      },
    });
    const actor = createActor(application).start();
    await toPromise(actor);
    expect(reasons).toEqual(['closed']);
  });
});

describe('the sender', () => {
  it('gathers frames into one write, copies bodies, and writes none of a list with a bad frame', async () => {
    const { peer, sender } = await simulate();
    const out = await sender();
    const body = Buffer.from('kept');
    expect(() => out.write([frames.send('d'), frames.send('')])).toThrow(/destination/);
    for (const _ of range(3)) out.write([frames.send('d', body)]);
    body.fill(0);
    await out.drained();
    expect([peer.writes.length, peer.frames.slice(1).map((frame) => text(frame.body))]).toEqual([
      2,
      ['kept', 'kept', 'kept'],
    ]);
  });

  it('asks its caller to wait, takes one larger message, and then refuses sends but not acks', async () => {
    const { peer, sender } = await simulate({}, { buffers: { outbound: 1000 } });
    const out = await sender();
    peer.blocked = true;
    expect([out.write([frames.send('d', new Uint8Array(5000))]), out.bufferedBytes > 5000]).toEqual([
      false,
      true,
    ]);
    expect(() => out.write([frames.send('d')])).toThrow(expect.objectContaining(code('BUFFER_FULL')));
    expect(out.write([{ command: 'ACK', headers: { id: '1' } }])).toBe(false);
  });
});

it('keeps credentials from logs, errors and inspectors, even when the server echoes them', async () => {
  const seen = [];
  const { ended } = await simulate(
    { greeting: 'ERROR\nmessage:bad s3cret\n\nlogin:someone\npasscode:s3cret\nt0ken\0' },
    {
      url: 'stomp://someone:s3cret@127.0.0.1',
      connectHeaders: { Authorization: 'Bearer t0ken' },
      debug: 'all',
      logger: pino({}, { write: (line) => seen.push(line) }),
      inspect: (event) => seen.push(inspect(event, { depth: 8 }), JSON.stringify(event.event)),
    },
  );
  const { error } = await ended();
  const all = [...seen, inspect(error), text(error.frame.body)].join();
  for (const category of ['connection', 'command', 'header', 'body', 'io'])
    expect(all).toContain(`"category":"${category}"`);
  expect(all.match(/someone|s3cret|t0ken/)).toBeNull();
});

it.each([
  [{ url: 'ftp://127.0.0.1' }, 'url'],
  [{ firstFrameTimeout: -1 }, 'firstFrameTimeout'],
  [{ heartbeat: { sned: 1 } }, 'heartbeat.sned'],
  [{ listener: undefined }, 'listener'],
  [{ passcode: 'a\nb' }, 'passcode'],
])('refuses the options %j at the call', (options, name) => {
  const spawn = () => spawnNetwork({ url: 'stomp://127.0.0.1', listener() {}, ...options });
  expect(spawn).toThrow(
    expect.objectContaining({ code: 'INVALID_OPTION', message: expect.stringContaining(`"${name}"`) }),
  );
});
