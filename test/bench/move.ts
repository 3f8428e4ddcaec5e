import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { textFor } from './traffic.js';

export const MOVED = 100_000;
const PRINT_PEAK =
  "data:text/javascript,process.on('exit', () => console.log(process.resourceUsage().maxRSS))";

/** Runs `stomp-actors move` on a full queue, from its start to its exit, and checks the order of the copies. */
export async function measureMove({ url, queue }, client) {
  const env = { ...process.env, STOMP_URL: url, STOMP_LOGIN: 'guest', STOMP_PASSCODE: 'guest' };
  const args = ['--import', PRINT_PEAK, 'dist/esm/cli/main.js', 'move', queue, `${queue}.moved`];
  const startedAt = performance.now();
  const { stdout } = await promisify(execFile)(process.execPath, args, { env });
  const rate = (1000 * MOVED) / (performance.now() - startedAt);

  await using copies = await client.subscribe(`${queue}.moved`, { prefetch: 1000 });
  for (let n = 1; n <= MOVED; n++) {
    const copy = await copies.receive();
    if (copy.text() !== textFor(n)) throw new Error(`Message ${n} is out of order`);
    copy.ack();
  }
  return { rate, peak: Number(stdout) / 1024 };
}
