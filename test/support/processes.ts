import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { collector } from './helpers.js';

export function scratch() {
  const directory = mkdtempSync(join(tmpdir(), 'stomp-test-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** Starts a program. `printed` waits for text on either stream, and `done` for the end. */
export function start(program, args, { env, input, cwd, keepInputOpen } = {}) {
  const child = spawn(program, args, { cwd, env: { ...process.env, STOMP_URL: '', ...env } });
  const output = collector();
  onTestFinished(() => void child.kill('SIGKILL'));
  for (const stream of ['stdout', 'stderr'])
    child[stream].on('data', (chunk) => output.push({ stream, chunk }));
  child.stdin.on('error', () => {});
  if (!keepInputOpen) child.stdin.end(input);
  const from = (wanted) =>
    Buffer.concat(output.items.flatMap(({ stream, chunk }) => (stream === wanted ? chunk : [])));
  return {
    child,
    printed: (words) => output.until(() => `${from('stdout')}${from('stderr')}`.includes(words)),
    done: once(child, 'close').then(([status]) => ({
      status,
      bytes: from('stdout'),
      stdout: `${from('stdout')}`,
      stderr: `${from('stderr')}`,
    })),
  };
}
