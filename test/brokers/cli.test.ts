import { writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { afterAll, expect, it } from 'vitest';
import { makeCertificates } from '../support/certificates.js';
import { range, testBroker, testClient, unique } from '../support/helpers.js';
import { freePort } from '../support/ports.js';
import { scratch, start } from '../support/processes.js';
import { startRabbit } from './servers/rabbitmq.js';
import { GUEST } from './suites.js';

const certificates = await makeCertificates();
const rabbit = await startRabbit({ certificates });
afterAll(() => rabbit.stop());

const MAIN = 'dist/esm/cli/main.js';
const env = { STOMP_URL: rabbit.url, STOMP_LOGIN: 'guest', STOMP_PASSCODE: 'guest' };
const launch = (args, input, more) =>
  start(process.execPath, [MAIN, ...args], { input, env: { ...env, ...more } });
const run = (...args) => launch(...args).done;

it('sends bytes as they are, and prints them raw or as JSON', async () => {
  const [queue, body] = [unique(), Buffer.from(range(256))];
  expect((await run(['send', queue], body)).status).toBe(0);
  await run(['send', queue, '-H', 'a:b:c'], body);
  expect((await run(['listen', queue, '--count', '1'])).bytes).toEqual(
    Buffer.concat([body, Buffer.from('\n')]),
  );
  const { stdout } = await run(['listen', queue, '--count', '1', '--json']);
  expect(JSON.parse(stdout)).toMatchObject({
    headers: { a: 'b:c' },
    encoding: 'base64',
    body: body.toString('base64'),
  });
});

it('streams a file line by line, and gunzips only what is gzip', async () => {
  const [queue, file] = [unique(), `${scratch()}/lines.txt`];
  const lines = range(5000).map((n) => `é${n}`);
  writeFileSync(file, `\ufeff${lines.join('\r\n\r\n')}`, 'utf16le');
  expect(await run(['send', queue, '--lines', '--file', file])).toMatchObject({
    status: 0,
    stdout: '',
    stderr: '5000 confirmed\n',
  });
  await run(['send', queue], gzipSync('packed'));
  expect((await run(['listen', queue, '--gunzip', '--count', '5001'])).stdout).toBe(
    `${lines.join('\n')}\npacked\n`,
  );
});

it('says how many were confirmed when a send fails', async () => {
  const unreadable = await run(['send', unique(), '--lines'], Buffer.from('a\nb\n\xe9\n', 'latin1'));
  expect(unreadable).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/2 confirmed\n.*Line 3 is not valid UTF-8/),
  });
  expect(await run(['send', '/nope/x', '--lines'], 'a\n')).toMatchObject({
    status: 4,
    stderr: expect.stringMatching(/0 confirmed.*line 1\n.*not a valid destination/),
  });
});

it('loses nothing to a closed pipe, and drains on Ctrl-C', async () => {
  const queue = unique();
  await run(['send', queue, 'kept']);
  const piped = launch(['listen', queue]);
  piped.child.stdout.destroy();
  expect((await piped.done).status).toBe(0);
  const listener = launch(['listen', queue]);
  await listener.printed('kept');
  listener.child.kill('SIGINT');
  expect((await listener.done).status).toBe(0);
  expect(await run(['listen', queue, '--count', '1', '--timeout', '200'])).toMatchObject({
    status: 5,
    stdout: '',
  });
});

it('fails if its time runs out while it is disconnected', async () => {
  const broker = await testBroker();
  const listener = launch(['listen', '/queue/a', '--timeout', '1000', '--url', broker.url]);
  await listener.printed('Listening');
  await broker.close();
  expect((await listener.done).status).toBe(5);
});

it('resumes a durable subscription, and shows control characters on a terminal', async () => {
  const topic = unique('/topic/');
  await run(['listen', topic, '--durable', 'cli', '--timeout', '1']);
  await run(['send', topic, '\x1b[2Jhello']);
  const command = `${process.execPath} ${MAIN} listen ${topic} --durable cli --count 1`;
  expect((await start('script', ['-qec', command, '/dev/null'], { env }).done).stdout).toContain(
    '\\u001b[2Jhello',
  );
});

it('shows the progress of a long send on a terminal', async () => {
  const command = `seq 200000 | ${process.execPath} ${MAIN} send ${unique('/topic/')} --lines`;
  const terminal = start('script', ['-qec', command, '/dev/null'], { env });
  const shown = await terminal.printed('confirmed\r');
  terminal.child.kill();
  expect(shown.map(({ chunk }) => chunk).join('')).toMatch(/^\d+ confirmed\r(?!\n)/);
});

it('runs the main example against STOMP_URL', async () => {
  const STOMP_URL = rabbit.url.replace('//', '//guest:guest@');
  const example = start(process.execPath, ['--import', 'tsx', 'docs/examples/listener.ts'], {
    env: { STOMP_URL },
  });
  expect(await example.done).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/MESSAGE.*disconnect: closed\n$/s),
  });
});

it('prints the reply to a request, and logs to standard error with STOMP_DEBUG', async () => {
  const queue = unique();
  await (await testClient({ url: rabbit.url, ...GUEST })).consume(queue, (message) =>
    message.reply(`${message.text()}!`),
  );
  const { stdout, stderr } = await run(['request', queue, 'hi'], undefined, { STOMP_DEBUG: 'api,header' });
  expect([
    stdout,
    stderr.includes('"passcode":"***"'),
    stderr.includes('"category":"api"'),
    stderr.includes('guest'),
  ]).toEqual(['hi!\n', true, true, false]);
});

it('checks each step, TLS included', async () => {
  const directory = scratch();
  const { cert, key, passphrase } = certificates.client;
  const flags = Object.entries({ ca: certificates.ca, cert, key }).flatMap(([name, pem]) => {
    writeFileSync(`${directory}/${name}`, pem);
    return [`--${name}`, `${directory}/${name}`];
  });
  const { status, stdout } = await run(['check', rabbit.tlsUrl, ...flags], undefined, {
    STOMP_KEY_PASSPHRASE: passphrase,
  });
  expect([status, stdout]).toEqual([
    0,
    expect.stringMatching(/DNS +ok.*TCP +ok.*TLS +ok.*CONNECT +ok.*RabbitMQ\/.*Lacks +selectors, delay/s),
  ]);
});

it.each([
  ['Wrong port', ['--url', `stomp://127.0.0.1:${await freePort()}`], 3],
  ['TLS expected', ['--url', rabbit.tlsUrl.replace('stomps', 'stomp')], 3],
  ['does not seem to speak TLS', ['--url', rabbit.url.replace('stomp', 'stomps'), '--timeout', '1000'], 3],
  ['not trusted', ['--url', rabbit.tlsUrl], 3],
  ['Unknown virtual host', ['--vhost', 'nope'], 4],
  ['Bad login', ['--passcode', 'wrong'], 4],
])('offers the mend "%s"', async (mend, flags, status) => {
  expect(await run(['check', ...flags])).toMatchObject({ status, stdout: expect.stringContaining(mend) });
});

it('serves on loopback until Ctrl-C', async () => {
  const port = await freePort();
  const server = launch(['serve', '--port', `${port}`, '--ws-port', '0']);
  await server.printed(`stomp://127.0.0.1:${port}`);
  expect((await run(['send', '/queue/a', 'x', '--url', `stomp://127.0.0.1:${port}`])).status).toBe(0);
  server.child.kill('SIGINT');
  expect((await server.done).status).toBe(0);
});

it('has help, a version, and a code for wrong usage', async () => {
  const [help, version, wrong] = await Promise.all([
    run(['--help']),
    run(['--version']),
    run(['send', 'a', '--count', '1']),
  ]);
  expect([help.stdout, version.stdout, wrong.status]).toEqual([
    expect.stringContaining('Examples:'),
    expect.stringMatching(/^\d+\.\d+\.\d+\n$/),
    2,
  ]);
});
