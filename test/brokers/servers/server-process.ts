import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pollInterval } from 'node:timers/promises';
import { isListening } from '../../support/ports.js';

const START_TIMEOUT = 120_000;

/** Where `test/brokers/install` puts what it fetches from Maven. */
export const cache = process.env.STOMP_TEST_CACHE ?? join(homedir(), '.cache', 'stomp-actors');

/** The JVM flags that start a short-lived server soonest. */
export const QUICK_JVM = ['-Xmx1g', '-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1'];

export function requireInstalled(name, path) {
  if (!existsSync(path))
    throw new Error(`${name} is not installed: ${path} is missing. Run test/brokers/install`);
}

export const scratchDirectory = (name) => mkdtempSync(join(tmpdir(), `stomp-${name}-`));

const groups = new Set();
process.on('exit', () => {
  for (const group of groups) signalGroup(group, 'SIGKILL');
});
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

function signalGroup(group, signal) {
  try {
    process.kill(-group, signal);
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

/** A server in a process group of its own, which can be killed and started again on the same data. */
export function serverProcess({ name, command, args = [], env = {}, directory, ports }) {
  const log = join(directory, 'output.log');
  let child;
  let exited;

  async function until(listening, what) {
    const deadline = Date.now() + START_TIMEOUT;
    for (const port of ports) {
      while ((await isListening(port)) !== listening) {
        if (Date.now() > deadline || (listening && child.exitCode !== null)) {
          throw new Error(`${name} did not ${what}:\n${readFileSync(log, 'utf8').slice(-3000)}`);
        }
        await pollInterval(100);
      }
    }
  }

  /** Starts it without waiting for its ports, which a standby does not open. */
  async function launch() {
    const output = openSync(log, 'a');
    child = spawn(command, args, {
      cwd: directory,
      env: { ...process.env, ...env },
      detached: true,
      stdio: ['ignore', output, output],
    });
    closeSync(output);
    await once(child, 'spawn');
    exited = once(child, 'exit');
    groups.add(child.pid);
  }

  const listening = () => until(true, 'start');
  const start = () => launch().then(listening);

  async function kill(signal = 'SIGKILL') {
    if (!groups.has(child?.pid)) return;
    signalGroup(child.pid, signal);
    await exited;
    await until(false, 'stop');
    signalGroup(child.pid, 'SIGKILL');
    groups.delete(child.pid);
  }

  return {
    launch,
    listening,
    start,
    freeze: () => signalGroup(child.pid, 'SIGSTOP'),
    kill,
    async restart(signal = 'SIGKILL') {
      await kill(signal);
      await start();
    },
    async stop() {
      await kill();
      rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
