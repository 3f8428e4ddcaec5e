import { expect, it } from 'vitest';
import { closeCause } from '../../src/transport/web-socket.js';
import { testNetwork } from '../support/helpers.js';
import { scriptedBroker } from '../support/scripted-broker.js';

it.each([
  [true, 1002, undefined],
  [true, 1006, 'CONNECTION_LOST'],
  [false, 1002, 'CONNECTION_LOST'],
])('with relay %s, takes close code %i in answer to DISCONNECT as %s', async (relay, closeCode, code) => {
  const broker = scriptedBroker({ as: 'artemis' });
  const transport = (dial) => {
    broker.on('DISCONNECT', () => dial.closed(closeCause(closeCode, '')));
    broker.transport(dial);
  };
  const { network, sender, ended } = testNetwork({ transport, relay });
  await sender();
  await network.close();
  expect((await ended()).error?.code).toBe(code);
});
