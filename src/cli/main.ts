#!/usr/bin/env node
import { createRequire } from 'node:module';
import { type ErrorCode, StompError } from '../index.js';
import { describe } from '../protocol/errors.js';
import { type Command, type Flags, inTermsOfFlags, parseArguments, UsageError } from './arguments.js';
import { check } from './check.js';
import { HELP } from './help.js';
import { listen } from './listen.js';
import { move } from './move.js';
import { say, writeLine } from './output.js';
import { request } from './request.js';
import { send } from './send.js';
import { serve } from './serve.js';

const COMMANDS = new Map<string, Command>(Object.entries({ check, send, listen, move, request, serve }));
const BROKER_URL = /^((stomps?|wss?)(\+\w+)*:\/\/|(tcp|ssl):\/\/|failover:)/i;
const INTERRUPTED = 130;
const EXIT_CODES: Partial<Record<ErrorCode, number>> = {
  INVALID_OPTION: 2,
  INVALID_FRAME: 2,
  CONNECT_FAILED: 3,
  CONNECT_REJECTED: 4,
  BROKER_ERROR: 4,
  TIMEOUT: 5,
  OUTCOME_UNKNOWN: 6,
};

async function main(args: string[], interrupted: AbortSignal): Promise<void> {
  const { words, flags } = parseArguments(args);
  const [name, ...operands] = words;
  if (flags.help) return writeLine(HELP);
  if (flags.version) return writeLine(createRequire(import.meta.url)('stomp-actors/package.json').version);
  const command = COMMANDS.get(name ?? '');
  if (!command)
    throw new UsageError(
      `${name === undefined ? 'No command given' : 'Unknown command'}. Use one of ${[...COMMANDS.keys()].join(', ')}, or see --help`,
    );
  const { usage, least, most } = command.operands;
  if (
    usage.startsWith('DEST') &&
    operands.slice(0, name === 'move' ? 2 : 1).some((word) => BROKER_URL.test(word))
  )
    throw new UsageError('DEST is a queue or topic, such as /queue/orders. Give the broker with --url');
  if (operands.length < least || operands.length > most) {
    const problem =
      operands.length < least ? 'Too few arguments' : 'Too many arguments (quote one that has spaces)';
    throw new UsageError(`${problem}. Usage: stomp-actors ${name} ${usage}`);
  }
  const stray = Object.keys(flags).find((flag) => !command.flags.includes(flag as keyof Flags));
  if (stray) throw new UsageError(`--${stray} does not apply to ${name}`);
  await command.run(operands, flags, interrupted);
}

const interruption = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () =>
    interruption.signal.aborted ? process.exit(INTERRUPTED) : interruption.abort(new Error('Interrupted')),
  );
}
// A closed pipe fails the write that met it, and that failure is handled where it happens.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

main(process.argv.slice(2), interruption.signal).catch((error: unknown) => {
  say(`stomp-actors: ${inTermsOfFlags(describe(error))}`);
  if (error === interruption.signal.reason) process.exitCode = INTERRUPTED;
  else if (error instanceof UsageError) process.exitCode = 2;
  else process.exitCode = (error instanceof StompError && EXIT_CODES[error.code]) || 1;
});
