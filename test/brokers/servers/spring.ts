import { freePort } from '../../support/ports.js';
import { cache, QUICK_JVM, requireInstalled, scratchDirectory, serverProcess } from './server-process.js';

/** With a `broker`, it relays to that. */
export async function startSpring({ broker } = {}) {
  requireInstalled('The Spring test server', `${cache}/spring/classes/chat/ChatServer.class`);
  const port = await freePort();
  const server = serverProcess({
    name: 'Spring',
    command: 'java',
    args: [
      ...QUICK_JVM,
      ...(broker ? [`-Drelay.port=${new URL(broker.url).port}`] : []),
      '-cp',
      `${cache}/spring/lib/*:${cache}/spring/classes`,
      'chat.ChatServer',
      '--server.address=127.0.0.1',
      `--server.port=${port}`,
    ],
    directory: scratchDirectory('spring'),
    ports: [port],
  });
  await server.start();
  return { ...server, wsUrl: `ws://127.0.0.1:${port}/ws`, sockJsUrl: `http://127.0.0.1:${port}/sockjs` };
}
