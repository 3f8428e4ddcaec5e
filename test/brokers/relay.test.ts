import { describe } from 'vitest';
import { relaySuite } from './relay-suite.js';
import { startActiveMq6 } from './servers/activemq.js';
import { startArtemis } from './servers/artemis.js';
import { startRabbit } from './servers/rabbitmq.js';

describe("RabbitMQ behind Spring's relay", () => relaySuite('rabbitmq', startRabbit));
describe("Artemis behind Spring's relay", () => relaySuite('artemis', () => startArtemis({ newest: true })));
describe("Classic behind Spring's relay", () => relaySuite('activemq', startActiveMq6, { relay: true }));
