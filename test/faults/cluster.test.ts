import { expect, it, onTestFinished } from 'vitest';
import { startRabbitCluster } from '../brokers/servers/rabbitmq.js';
import { GUEST } from '../brokers/suites.js';
import { collector, testClient } from '../support/helpers.js';

it('ends up consuming a classic and a quorum queue after each node of a cluster is restarted', async () => {
  const cluster = await startRabbitCluster(3);
  onTestFinished(() => cluster.stop());
  const servers = cluster.nodes.map(({ url }) => url);
  const types = ['classic', 'quorum'];
  const declared = (type) => ({ headers: { 'x-queue-type': type } });
  // The classic queue's home is another node than the worker's.
  await (await testClient({ url: servers[1], ...GUEST })).publish('/queue/classic', 'declared');
  const worker = await testClient({ servers, ...GUEST, reconnect: { maxDelay: 2000 } });
  const seen = collector();
  const consumers = await Promise.all(
    types.map((type) =>
      worker.consume(`/queue/${type}`, (message) => seen.push(message.text()), declared(type)),
    ),
  );
  const send = async (type, body) => {
    await worker.publish(`/queue/${type}`, `${type} ${body}`, {
      ...declared(type),
      resend: true,
      timeout: 90_000,
    });
    await seen.find((text) => text === `${type} ${body}`);
  };

  for (const [index, node] of cluster.nodes.entries()) {
    await node.kill('SIGTERM');
    await send('quorum', `without node ${index}`);
    if (index === 1) expect(consumers[0].state).toBe('waiting');
    await node.start();
    for (const type of types) await send(type, `after node ${index}`);
  }
  console.log('Restarts', worker.stats().reconnects, [
    ...new Set(worker.errors.items.map(({ message }) => message)),
  ]);
  expect(consumers.map(({ state }) => state)).toEqual(['active', 'active']);
});
