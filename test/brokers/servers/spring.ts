import { freePort } from '../../support/ports.js';
import { cache, QUICK_JVM, requireInstalled, scratchDirectory, serverProcess } from './server-process.js';

/** With a `broker`, it relays to that. With `secure`, it is the server with Spring Security. */
export async function startSpring({ broker, secure } = {}) {
  const [home, main] = secure
    ? [`${cache}/spring-security`, 'SecureServer']
    : [`${cache}/spring`, 'ChatServer'];
  requireInstalled('The Spring test server', `${home}/classes/chat/${main}.class`);
  const port = await freePort();
  const server = serverProcess({
    name: 'Spring',
    command: 'java',
    args: [
      ...QUICK_JVM,
      ...(broker ? [`-Drelay.port=${new URL(broker.url).port}`] : []),
      '-cp',
      `${home}/lib/*:${home}/classes`,
      `chat.${main}`,
      '--server.address=127.0.0.1',
      `--server.port=${port}`,
    ],
    directory: scratchDirectory('spring'),
    ports: [port],
  });
  await server.start();
  return {
    ...server,
    origin: `http://127.0.0.1:${port}`,
    wsUrl: `ws://127.0.0.1:${port}/ws`,
    sockJsUrl: `http://127.0.0.1:${port}/sockjs`,
  };
}
