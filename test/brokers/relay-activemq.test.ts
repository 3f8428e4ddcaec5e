import { describe } from 'vitest';
import { relaySuite } from './relay-suite.js';
import { startActiveMq6 } from './servers/activemq.js';

describe("Classic behind Spring's relay", () => relaySuite('activemq', startActiveMq6, { relay: true }));
