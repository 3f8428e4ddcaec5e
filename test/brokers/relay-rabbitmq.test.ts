import { describe } from 'vitest';
import { relaySuite } from './relay-suite.js';
import { startRabbit } from './servers/rabbitmq.js';

describe("RabbitMQ behind Spring's relay", () => relaySuite('rabbitmq', startRabbit));
