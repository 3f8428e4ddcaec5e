import { mock } from 'node:test';
import { expect, it, vi } from 'vitest';
import { fullClock } from '../../../src/support/clock.js';
import { Watchdog } from '../../../src/support/watchdog.js';
import { settle, testClient } from '../../support/helpers.js';
import { puppet, simulatedTime } from '../../support/simulation.js';

async function beatingClient(options) {
  const { clock, advance } = simulatedTime();
  const far = puppet({ greeting: 'CONNECTED\nversion:1.2\nheart-beat:3000,3000\n\n\0' });
  const heartbeat = { send: 3000, receive: 3000 };
  const client = await testClient({
    transport: far.transport,
    clock,
    heartbeat,
    reconnect: false,
    ...options,
  });
  const beats = [];
  client.on('heartbeat', ({ direction }) => beats.push(direction));
  async function beatBothWays() {
    await advance(2000);
    far.say('\n');
    await settle();
    far.dials[0].closed();
  }
  return { client, far, beats, beatBothWays };
}

it('announces each heart-beat once', async () => {
  const { beats, beatBothWays } = await beatingClient();
  await beatBothWays();
  expect(beats).toEqual(['out', 'in']);
});

it('shows heart-beats to an inspector too', async () => {
  const inspected = [];
  const { beats, beatBothWays } = await beatingClient({
    inspect: ({ type, event }) =>
      type === '@xstate.event' && event.type === 'heartbeat' && inspected.push(event.direction),
  });
  await beatBothWays();
  expect({ beats, inspected }).toEqual({ beats: ['out', 'in'], inspected: ['out', 'in'] });
});

it.each(['out', 'in'])('closes in order from the listener of a heart-beat that goes %s', async (when) => {
  const { client, far, beatBothWays } = await beatingClient();
  client.on('heartbeat', ({ direction }) => direction === when && client.close());
  await beatBothWays();
  expect(await client.closed).toBeUndefined();
  expect(far.frames.at(-1).command).toBe('DISCONNECT');
});

/** The native delays of 1,000 watchdogs that start a millisecond apart. */
function nativeDelays(timeout, { mocked = false, mostSlack } = {}) {
  const now = vi.spyOn(performance, 'now');
  const delays = [];
  const { setTimeout } = globalThis;
  if (mocked) mock.timers.enable({ apis: ['setTimeout'] });
  globalThis.setTimeout = new Proxy(globalThis.setTimeout, {
    apply: (_, __, [, delay]) => delays.push(delay),
  });
  try {
    for (let start = 0; start < 1000; start++) {
      now.mockReturnValue(start);
      new Watchdog(fullClock(), () => {}, mostSlack).watch(timeout);
    }
  } finally {
    mock.timers.reset();
    globalThis.setTimeout = setTimeout;
    now.mockRestore();
  }
  return delays;
}

it('lets 1,000 connections share a few wake-ups, none early and none over 200 ms late', () => {
  const delays = nativeDelays(10_000);
  expect(new Set(delays.map((delay, start) => start + delay)).size).toBe(6);
  expect([Math.min(...delays), Math.max(...delays)]).toEqual([10_000, 10_199]);
});

it.each([
  ['that is the longest a native timer takes', 2 ** 31 - 1, {}],
  ['under the mock timers of node:test', 10_000, { mocked: true }],
  ['that allows no slack', 10_000, { mostSlack: 0 }],
])('adds nothing to a timeout %s', (_, timeout, options) => {
  expect(new Set(nativeDelays(timeout, options))).toEqual(new Set([timeout]));
});
