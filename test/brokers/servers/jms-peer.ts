import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { cache, QUICK_JVM, requireInstalled } from './server-process.js';

/** Starts `jms/Peer.java` with the `core` or `openwire` client. `ask` gives it one command, and returns its answer. */
export function startJmsPeer(protocol, url) {
  requireInstalled('The JMS peer', `${cache}/jms/classes/Peer.class`);
  const classPath = `${cache}/classic/lib/*:${cache}/artemis-embedded/lib/*:${cache}/jms/classes`;
  const child = spawn('java', [...QUICK_JVM, '-cp', classPath, 'Peer', protocol, url]);
  const waiting = [];
  let complaints = '';
  child.stderr.on('data', (chunk) => (complaints += chunk));
  createInterface(child.stdout).on('line', (line) => line.startsWith('> ') && waiting.shift()(line.slice(2)));
  child.on('close', () => {
    for (const answer of waiting.splice(0)) answer(`exited: ${complaints}`);
  });
  return {
    ask(...words) {
      child.stdin.write(`${words.join('\t')}\n`);
      return new Promise((answer) => waiting.push(answer));
    },
    stop: () => void child.kill('SIGKILL'),
  };
}
