import { freePort } from '../../support/ports.js';
import { cache, QUICK_JVM, requireInstalled, scratchDirectory, serverProcess } from './server-process.js';

export async function startSpring() {
  requireInstalled('The Spring test server', `${cache}/spring/classes/chat/ChatServer.class`);
  const port = await freePort();
  const server = serverProcess({
    name: 'Spring',
    command: 'java',
    args: [
      ...QUICK_JVM,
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
