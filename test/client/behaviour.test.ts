import { startBroker } from 'stomp-actors/testing';
import { afterAll } from 'vitest';
import { behaviourSuite } from '../support/behaviour-suite.js';

const broker = await startBroker({ users: { guest: 'guest' } });
afterAll(() => broker.close());

behaviourSuite({ title: 'the embedded broker over TCP', broker: 'embedded', url: () => broker.url });
behaviourSuite({
  title: 'the embedded broker over WebSocket',
  broker: 'embedded',
  url: () => broker.webSocketUrl,
});
