import { quote, StompError } from './errors.js';
import { COMMANDS } from './frame.js';

/** Enough bytes for the longest command and its line end. */
export const COMMAND_LINE_BYTES = 13;

const FOREIGN_PROTOCOLS = [
  ['HTTP/', 'HTTP: use a ws:// URL or the STOMP port'],
  ['\x15\x03', 'TLS: use stomps://'],
  ['\x16\x03', 'TLS: use stomps://'],
  ['AMQP', 'AMQP: use the STOMP port'],
  ['\0\0', 'OpenWire: use the STOMP port'],
  ['SSH-', 'SSH: use the STOMP port'],
] as const;

export function malformed(problem: string): StompError {
  return new StompError('PARSE_ERROR', `Malformed frame: ${problem}`);
}

/** Whether more bytes could still make a command line of `start`. */
export function mayBeCommand(start: string): boolean {
  return COMMANDS.some((command) => agree(start, `${command}\n`) || agree(start, `${command}\r\n`));
}

/** The error for text that does not begin with a command. A peer's first words may give it away. */
export function notACommand(start: string, firstFrame: boolean): StompError {
  const protocol = firstFrame && FOREIGN_PROTOCOLS.find(([signature]) => agree(start, signature));
  if (protocol)
    return new StompError('PARSE_ERROR', `The server does not speak STOMP. It looks like ${protocol[1]}`);
  if (start[0] === '\0') return malformed('a stray NUL between frames');
  return malformed(`unknown command ${quote(start.slice(0, COMMAND_LINE_BYTES).split('\n')[0] as string)}`);
}

function agree(a: string, b: string): boolean {
  return a.startsWith(b) || b.startsWith(a);
}
