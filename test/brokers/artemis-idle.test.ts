import { expect, it } from 'vitest';
import { collector, testClient } from '../support/helpers.js';
import { startArtemis } from './servers/artemis.js';
import { GUEST, useServer } from './suites.js';

const server = useServer(startArtemis);

it('outlives the 60 s that Artemis allows a connection without heart-beats', {
  timeout: 120_000,
}, async () => {
  const client = await testClient({ url: server().url, ...GUEST, versions: ['1.0'], reconnect: false });
  const events = collector();
  for (const type of ['heartbeat', 'disconnect']) client.on(type, events.push);
  await events.until((all) => all.length === 4 || client.state !== 'connected');
  expect(client.state).toBe('connected');
});
