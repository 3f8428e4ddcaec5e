// Standby pairs and clusters, with the ledger and the client's default options.
import { expect, it, onTestFinished } from 'vitest';
import { startActiveMqPair } from '../brokers/servers/activemq.js';
import { startArtemisNodes } from '../brokers/servers/artemis.js';
import { startRabbitCluster } from '../brokers/servers/rabbitmq.js';
import { GUEST } from '../brokers/suites.js';
import { nextEvent, testClient } from '../support/helpers.js';
import { startLedger } from './ledger.js';
import { SHORT } from './seed.js';

const BATCH = SHORT ? 1000 : 5000;

/** Starts the nodes and a ledger on them, and balances it once `faults` has run. */
async function run(title, start, settings, faults) {
  const { nodes, stop } = await start();
  onTestFinished(stop);
  const urls = nodes.map(({ url }) => url);
  const servers = settings.failoverUrl ? `failover:(${urls})?randomize=false` : urls;
  const ledger = await startLedger({ ...settings, servers, defaults: true, workers: 2, stall: 120_000 });
  const seconds = [];

  /** Causes a fault in the middle of a batch, and times the next confirmed publish from its start. */
  async function fault(cause, meanwhile) {
    const before = ledger.arrived();
    ledger.produce(BATCH);
    await ledger.until(() => ledger.arrived() > before + BATCH / 10);
    ledger.produce(BATCH / 10);
    const startedAt = performance.now();
    await cause();
    const timed = ledger
      .probe()
      .then(() => seconds.push(Math.round((performance.now() - startedAt) / 100) / 10));
    await Promise.all([timed, meanwhile?.()]);
  }

  await faults(nodes, fault);
  const { errors, rejected, ...result } = await ledger.close();
  const samples = [...new Set([...errors, ...rejected.slice(0, 1)])].slice(0, 3);
  console.log(title, JSON.stringify({ ...result, rejected: rejected.length, seconds }), samples);
  expect(result).toMatchObject({ lost: 0, corrupt: 0, exitCodes: [0] });
  expect(result.reconnects).toBeGreaterThanOrEqual(4);
}

const CLASSIC = { failoverUrl: true, deadLetters: '/queue/ActiveMQ.DLQ' };
const ARTEMIS = { deadLetters: 'DLQ' };

const PAIRS = {
  'a Classic pair whose active broker is killed': [
    startActiveMqPair,
    CLASSIC,
    ([active], fault) => fault(() => active.kill()),
  ],
  'an Artemis primary that is killed, and then takes over from its backup again': [
    () => startArtemisNodes({ pair: true }),
    ARTEMIS,
    async ([primary, backup], fault) => {
      await fault(() => primary.kill());
      const witness = await testClient({ url: backup.url, ...GUEST, reconnect: false });
      const failedBack = nextEvent(witness, 'disconnect');
      await primary.launch();
      await fault(() => failedBack);
    },
  ],
};

const LONG_RUNS = {
  'a Classic pair whose active broker freezes': [
    startActiveMqPair,
    CLASSIC,
    async ([active], fault) => {
      // It keeps the store's lock while it lives. So it is killed once a client with default options has noticed.
      const witness = await testClient({ url: active.url, ...GUEST, reconnect: false });
      await fault(active.freeze, () => witness.closed.then(() => active.kill()));
    },
  ],
  'an Artemis cluster, with each of its two nodes killed in turn': [
    () => startArtemisNodes({ pair: false }),
    ARTEMIS,
    async (nodes, fault) => {
      for (const node of nodes) await fault(() => node.kill(), node.start);
    },
  ],
  'a rolling restart of three RabbitMQ nodes': [
    () => startRabbitCluster(3),
    { headers: { 'x-queue-type': 'quorum' } },
    async (nodes, fault) => {
      for (const node of nodes)
        await fault(
          () => node.control('eval', 'rabbit_maintenance:drain().'),
          () => node.restart('SIGTERM'),
        );
    },
  ],
};

it.each(Object.entries({ ...PAIRS, ...(!SHORT && LONG_RUNS) }))(
  'loses no confirmed message in %s',
  (title, scene) => run(title, ...scene),
);
