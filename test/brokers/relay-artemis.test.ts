import { describe } from 'vitest';
import { relaySuite } from './relay-suite.js';
import { startArtemis } from './servers/artemis.js';

describe("Artemis behind Spring's relay", () => relaySuite('artemis', () => startArtemis({ newest: true })));
