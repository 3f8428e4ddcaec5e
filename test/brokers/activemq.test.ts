import { afterAll, beforeAll } from 'vitest';
import { behaviourSuite } from '../support/behaviour-suite.js';
import { startActiveMq, startActiveMqWithWebSocket } from './servers/activemq.js';
import { jmsTypesTest, networkSuite, restartTest } from './suites.js';

let debian;
let maven;
beforeAll(async () => {
  debian = await startActiveMq();
  maven = await startActiveMqWithWebSocket();
});
afterAll(() => Promise.all([debian?.stop(), maven?.stop()]));

networkSuite(() => debian);
behaviourSuite({ title: 'over TCP', broker: 'activemq', url: () => debian.url });
behaviourSuite({ title: 'over WebSocket', broker: 'activemq', url: () => maven.wsUrl, binary: false });
jmsTypesTest(
  () => debian,
  (queue) => queue.replace('/queue/', ''),
);
restartTest(() => debian);
