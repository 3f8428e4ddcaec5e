import { expect, it } from 'vitest';
import { testBroker } from '../support/helpers.js';
import { start } from '../support/processes.js';

const run = (args, STOMP_URL) =>
  start(process.execPath, ['dist/esm/cli/main.js', ...args], { env: { STOMP_URL } }).done;

it.each([
  ['send stomp://a:secret@127.0.0.1:1 /queue/a', /^stomp-actors: DEST is a queue or topic.*--url\n$/],
  ['listen /queue/a --user a', /Unknown flag --user: use --login/],
  ['listen /topic/a --durable d', /--client-id is needed/],
  ['listen /topic/a --peek', /is a topic/],
  ['move /topic/a /queue/b', /is a topic/],
  ['move /queue/a /topic/b', /TO must be a lasting queue/],
  ['move /queue/a /queue/a', /onto itself/],
  ['move /queue/a stomp://a:secret@127.0.0.1:1', /Give the broker with --url\n$/],
  ['check --broker rabbit', /--broker must be one of/],
  ['send /queue/a hello world', /Too many arguments/],
])('refuses "%s", and sends nothing', async (line, words) => {
  const broker = await testBroker();
  const { status, stdout, stderr } = await run(line.split(' '), broker.url);
  expect([status, stdout, stderr]).toEqual([2, '', expect.stringMatching(words)]);
  expect(broker.received.filter(({ command }) => /SEND|SUBSCRIBE/.test(command))).toEqual([]);
});

it('names the flag for a port that is taken', async () => {
  const { port } = new URL((await testBroker()).url);
  expect(await run(['serve', '--port', '0', '--ws-port', port])).toMatchObject({
    status: 1,
    stderr: `stomp-actors: Port ${port} is in use: choose another with --ws-port\n`,
  });
});
