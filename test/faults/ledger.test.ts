import { startBroker } from 'stomp-actors/testing';
import { expect, it, onTestFinished } from 'vitest';
import { startActiveMq6 } from '../brokers/servers/activemq.js';
import { startArtemis } from '../brokers/servers/artemis.js';
import { startRabbit, startRabbitCluster } from '../brokers/servers/rabbitmq.js';
import { startProxy } from '../support/proxy.js';
import { startLedger } from './ledger.js';
import { randomFrom, SEED, SHORT } from './seed.js';

const [ROUNDS, BATCH] = SHORT ? [20, 250] : [200, 500];
const QUORUM = { 'x-queue-type': 'quorum' };
const SOUND = { lost: 0, corrupt: 0, rejected: [], exitCodes: [0] };

const set = (modes) => (link) => Object.assign(link, modes);
const QUICK_FAULTS = [
  set({ up: 'cut' }),
  set({ down: 'cut' }),
  ({ client }) => client.resetAndDestroy(),
  ({ broker }) => (broker.connecting ? broker.destroy() : broker.resetAndDestroy()),
  set({ up: 'stall', down: 'stall' }),
  set({ up: 'fragment', down: 'fragment' }),
];
/** Each takes some heart-beats to notice, so they come once in ten rounds. */
const SILENCES = [set({ up: 'silent' }), set({ down: 'silent' }), set({ up: 'silent', down: 'silent' })];

it.each([
  // A quorum queue has no dead-letter exchange by default: what passes its delivery limit is lost.
  ['RabbitMQ', startRabbit, { headers: QUORUM }],
  ['ActiveMQ', startActiveMq6, { deadLetters: '/queue/ActiveMQ.DLQ' }],
  ['Artemis', () => startArtemis({ newest: true }), { deadLetters: 'DLQ' }],
])(`loses no confirmed message on %s (SEED=${SEED})`, async (name, start, queues) => {
  const random = randomFrom(SEED);
  const broker = await start();
  onTestFinished(() => broker.stop());
  const proxy = await startProxy(broker.url);
  onTestFinished(proxy.close);
  const ledger = await startLedger({ servers: [proxy.url], ...queues });

  for (let round = 0; round < ROUNDS; round++) {
    ledger.produce(BATCH);
    const flowing = () => ledger.arrived() > (round - 1) * BATCH && proxy.links.size > 0;
    if (!(await ledger.until(flowing))) break;
    const links = [...proxy.links];
    const fault =
      round % 10 === 5 ? SILENCES[Math.floor(round / 10) % 3] : QUICK_FAULTS[random(QUICK_FAULTS.length)];
    fault(links[random(links.length)]);
    if (round % 50 === 8) await ledger.killWorker();
    if (round % 5 === 1) await ledger.redeployWorker();
    if (round % 100 === 12) await broker.restart('SIGKILL');
  }

  const { errors, ...result } = await ledger.close();
  console.log(name, `faults: ${ROUNDS}`, JSON.stringify(result), [...new Set(errors)].slice(0, 3));
  expect(result).toMatchObject({ ...SOUND, confirmed: ROUNDS * BATCH });
});

it('catches a worker that acknowledges before it works', async () => {
  await using broker = await startBroker({ record: false });
  const ledger = await startLedger({ servers: [broker.url], careless: true, stall: 3000 });
  ledger.produce(2000);
  await ledger.until(() => ledger.books.seen.size >= 200);
  await ledger.killWorker();
  expect((await ledger.close()).lost).toBeGreaterThan(0);
});

it('fails workers over in a RabbitMQ cluster when their node is killed', async () => {
  const cluster = await startRabbitCluster(3);
  onTestFinished(() => cluster.stop());
  const servers = cluster.nodes.map(({ url }) => url);
  // RabbitMQ 4.3 waits a minute for the consumers of a lost node before it gives their messages to others.
  const ledger = await startLedger({ servers, workers: 3, headers: QUORUM, stall: 90_000 });
  const queues = await cluster.nodes[1].control('list_queues', 'type', 'members');
  expect(queues.match(/^quorum\s+\[node\d@localhost(, ?node\d@localhost){2}\]$/gm)).toHaveLength(2);

  const count = SHORT ? 4000 : 20_000;
  ledger.produce(count / 2);
  await ledger.until(() => ledger.books.seen.size >= count / 8);
  ledger.produce(count / 2);
  await cluster.nodes[0].kill();
  for (let worker = 0; worker < 3; worker++) await ledger.redeployWorker();
  const { errors, ...result } = await ledger.close();
  console.log('Cluster', JSON.stringify(result), [...new Set(errors)].slice(0, 3));
  expect(result).toMatchObject({ ...SOUND, confirmed: count });
  expect(result.reconnects).toBeGreaterThanOrEqual(2);
});
