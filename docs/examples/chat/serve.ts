// Starts the embedded broker, and serves the chat for it on loopback.
import { fileURLToPath } from 'node:url';
import { context } from 'esbuild';
import { startBroker } from 'stomp-actors/testing';

const here = fileURLToPath(new URL('.', import.meta.url));
const broker = await startBroker({
  record: false,
  refuse: ({ command, headers }) =>
    command === 'CONNECT' && headers.Authorization !== 'Bearer demo' ? 'Unknown token' : undefined,
});
const bundler = await context({
  entryPoints: [`${here}chat.tsx`],
  outdir: here,
  bundle: true,
  write: false,
  format: 'esm',
  tsconfigRaw: { compilerOptions: { jsx: 'react-jsx' } },
});
const { port } = await bundler.serve({
  host: '127.0.0.1',
  port: Number(process.env.PORT ?? 0),
  servedir: here,
});
console.log(
  `Open this in two tabs, and sign in with the token "demo": http://127.0.0.1:${port}/?url=${broker.webSocketUrl}`,
);
