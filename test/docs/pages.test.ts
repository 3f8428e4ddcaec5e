import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { FrameDecoder } from 'stomp-actors/protocol';
import { expect, it } from 'vitest';
import { testBroker, testClient } from '../support/helpers.js';
import { codeIn } from '../support/manual.js';
import { start } from '../support/processes.js';

const read = (path) => readFileSync(path, 'utf8');
const PAGES = [
  'README.md',
  ...readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];

/** Runs a snippet as the plain JavaScript that a reader would paste, against a broker of its own. */
async function run(page, index, broker) {
  const code = codeIn(page, 'ts')[index];
  const program = code.replace('stomp://127.0.0.1:61613', (broker ?? (await testBroker())).url);
  return start(process.execPath, ['--input-type=module', '-e', program]);
}

it.each([
  [0, 'Received: hello'],
  [1, 'Invoiced order 1'],
])('runs program %i of the README, until Ctrl-C', async (index, output) => {
  const program = await run('README.md', index);
  await program.printed(output);
  program.child.kill('SIGINT');
  expect(await program.done).toMatchObject({ status: 0, stderr: '' });
});

it.each([
  ['getting-started', 0, /^hello/],
  ['getting-started', 1, /^Order 1: tea/],
  ['client', 0, /^$/],
  ['client', 2, /^$/],
  ['client', 3, /^HELLO/],
  ['testing', 0, /^2/],
  ['testing', 1, /pass 1/],
  ['tracing', 0, /send \/queue\/traced.*process \/queue\/traced/s],
])('runs the program in %s (%i)', async (page, index, output) => {
  expect(await (await run(`docs/${page}.md`, index)).done).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(output),
  });
});

it('has a worker in the README that survives a restart of its broker', async () => {
  const first = await testBroker();
  const worker = await run('README.md', 1, first);
  await worker.printed('Invoiced order 1');
  await first.close();
  const { url } = await testBroker({ port: Number(new URL(first.url).port) });
  await (await testClient({ url })).publish('/queue/orders', { id: 2 });
  await worker.printed('Invoiced order 2');
  worker.child.kill('SIGINT');
  expect(await worker.done).toMatchObject({ status: 0 });
});

it('takes a body of 128 MiB by default, and no more, as the README says', () => {
  const errorFor = (length) =>
    new FrameDecoder().decode(Buffer.from(`MESSAGE\ncontent-length:${length}\n\n`)).error?.code;
  expect([errorFor(2 ** 27), errorFor(2 ** 27 + 1)]).toEqual([undefined, 'LIMIT_EXCEEDED']);
});

it('delivers at most once with ack auto, as the README says', async () => {
  const broker = await testBroker();
  const client = await testClient({ url: broker.url });
  const subscription = await client.subscribe('/queue/a', { ack: 'auto' });
  for (const body of ['1', '2']) {
    await client.publish('/queue/a', body, { resend: true });
    expect((await subscription.receive()).text()).toBe(body);
    const again = new Promise((connected) => client.on('connect', connected));
    broker.dropConnections();
    await again;
  }
});

it('runs the worker of its guide, which drains on SIGTERM', async () => {
  const broker = await testBroker();
  const worker = await run('docs/worker.md', 0, broker);
  const commands = codeIn('docs/worker.md', 'sh')[0]
    .replace('stomp://127.0.0.1:61613', broker.url)
    .replaceAll('npx stomp-actors', 'node dist/esm/cli/main.js');
  expect(await start('sh', ['-ec', commands]).done).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^{"for":{"id":1}}\n.*"x-error".*"body":"not JSON"/),
    stderr: expect.stringContaining('1 moved'),
  });
  worker.child.kill('SIGTERM');
  expect(await worker.done).toMatchObject({ status: 0, stdout: 'Billed {"id":1}\n' });
});

it('keeps every line narrow enough for an editor', () => {
  const lines = PAGES.flatMap((page) => read(page).split('\n'));
  expect(lines.filter((line) => line.length > 160)).toEqual([]);
});

it('has no broken link', () => {
  const anchors = (page) =>
    read(page)
      .match(/(?<=^#+ ).*/gm)
      .map((title) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
  const broken = PAGES.flatMap(
    (page) =>
      read(page)
        .match(/(?<=\]\()(?!http)[^)]+/g)
        ?.filter((link) => {
          const [file, anchor] = link.split('#');
          const target = file ? join(dirname(page), file) : page;
          return !existsSync(target) || (anchor && !anchors(target).includes(anchor));
        }) ?? [],
  );
  expect(broken).toEqual([]);
});
