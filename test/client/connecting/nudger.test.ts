import { expect, it } from 'vitest';
import { settle } from '../../support/helpers.js';
import { scriptedClient } from '../../support/scripted-broker.js';

/** The bytes that the client writes in answer to a message, while a publish awaits its receipt or not. */
async function written({ awaiting, ack = 'auto', ...options }) {
  const { broker, client } = await scriptedClient(options);
  await client.consume('/queue/a', () => {}, { ack });
  broker.withhold('SEND');
  if (awaiting) client.publish('/queue/b', '').catch(() => {});
  await settle();
  const before = client.stats().bytesSent;
  await broker.deliver('m');
  return client.stats().bytesSent - before;
}

it.each([
  ['one line end on Classic while an answer is awaited', { as: 'activemq', awaiting: true }, 1],
  ['nothing if none is awaited', { as: 'activemq' }, 0],
  [
    'only the ACK if there is one',
    { as: 'activemq', awaiting: true, ack: 'client-individual' },
    'ACK\nid:m\n\n\0'.length,
  ],
  ['nothing on STOMP 1.0', { as: 'activemq', awaiting: true, version: '1.0' }, 0],
  ['nothing on another broker', { as: 'rabbitmq', awaiting: true }, 0],
])('writes after a read %s', async (_name, options, bytes) => {
  expect(await written(options)).toBe(bytes);
});
