import { expect, it } from 'vitest';
import { testBroker, testClient } from '../support/helpers.js';
import { start } from '../support/processes.js';

async function startWorker(broker) {
  const env = {
    TSX_TSCONFIG_PATH: 'docs/examples/tsconfig.json',
    STOMP_URL: broker.url.replace('//', '//app:secret@'),
  };
  const worker = start(process.execPath, ['--import', 'tsx', 'docs/examples/worker.ts'], { env });
  const [{ chunk }] = await worker.printed('health on port');
  return { ...worker, health: () => fetch(`http://127.0.0.1:${/\d+/.exec(chunk)}`) };
}

it('has an example worker that reports its health, and drains on SIGTERM', async () => {
  const broker = await testBroker();
  const worker = await startWorker(broker);
  const producer = await testClient({ url: broker.url });
  const release = broker.holdReceipts();
  await producer.publish('/queue/orders', 'a', { confirm: false });
  await broker.waitFor(({ headers }) => headers.destination === '/queue/invoices');
  expect(await (await worker.health()).json()).toMatchObject({ state: 'active', running: 1 });
  worker.child.kill('SIGTERM');
  while ((await worker.health()).ok);
  release();
  expect([(await worker.done).status, broker.depth('/queue/orders')]).toEqual([0, 0]);
});

it('has an example worker that says why, and exits with 1, after its passcode is changed', async () => {
  const users = { app: 'secret' };
  const broker = await testBroker({ users });
  const worker = await startWorker(broker);
  users.app = 'changed';
  broker.dropConnections();
  expect(await worker.done).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('Wrong login or passcode'),
  });
});
