import { expect, it } from 'vitest';
import { settle, testClient } from '../../support/helpers.js';
import { scriptedClient } from '../../support/scripted-broker.js';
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

it('writes a line end to an idle connection to Spring that has no heart-beats', async () => {
  const { client, advance } = await scriptedClient({ broker: 'spring' });
  await advance(20_000);
  expect(client.stats().heartbeatsSent).toBe(1);
});
