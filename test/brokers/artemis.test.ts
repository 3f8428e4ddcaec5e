import { afterAll, beforeAll } from 'vitest';
import { behaviourSuite } from '../support/behaviour-suite.js';
import { startArtemis } from './servers/artemis.js';
import { jmsTypesTest, restartTest } from './suites.js';

let artemis;
beforeAll(async () => {
  artemis = await startArtemis();
});
afterAll(() => artemis?.stop());

behaviourSuite({ title: 'over TCP', broker: 'artemis', url: () => artemis.url });
behaviourSuite({ title: 'over WebSocket', broker: 'artemis', url: () => artemis.wsUrl });
// The stock acceptor keeps the prefix as part of the address.
jmsTypesTest(
  () => artemis,
  (queue) => queue,
);
restartTest(() => artemis);
