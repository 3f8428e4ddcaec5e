import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import type { BrokerName, ClientOptions } from '../index.js';

/** The command was called wrongly, or its input cannot be read. */
export class UsageError extends Error {}

const text = { type: 'string' } as const;
const flag = { type: 'boolean' } as const;

const FLAGS = {
  url: text,
  login: text,
  passcode: text,
  vhost: text,
  'client-id': text,
  broker: text,
  'connect-header': { ...text, multiple: true },
  ca: text,
  cert: text,
  key: text,
  insecure: flag,
  header: { ...text, multiple: true, short: 'H' },
  file: text,
  lines: flag,
  binary: flag,
  json: flag,
  gunzip: flag,
  count: text,
  timeout: text,
  durable: text,
  peek: flag,
  selector: text,
  'reply-to': text,
  host: text,
  port: text,
  'ws-port': text,
  help: { ...flag, short: 'h' },
  version: flag,
} as const;

export type Flags = ReturnType<typeof parseArgs<{ options: typeof FLAGS }>>['values'];

export const SERVER_FLAGS = [
  'url',
  'login',
  'passcode',
  'vhost',
  'client-id',
  'broker',
  'connect-header',
  'ca',
  'cert',
  'key',
  'insecure',
] as const;

const MEANT = new Map([
  ['--user', '--login'],
  ['--username', '--login'],
  ['--password', '--passcode'],
]);

/** The flags that set each of the library's options. */
const FLAG_OF: Readonly<Record<string, string>> = {
  url: 'The URL',
  clientId: '--client-id',
  broker: '--broker',
  durable: '--durable',
  selector: '--selector',
  replyTo: '--reply-to',
  port: '--port',
  webSocketPort: '--ws-port',
};

/** An error of the library, with the flag that was typed in place of the option. */
export function inTermsOfFlags(message: string): string {
  return message.replace(/^Option "(\w+)"/, (option, name) => FLAG_OF[name] ?? option);
}

/** A subcommand. `interrupted` aborts on the first Ctrl-C, and it then drains. */
export interface Command {
  readonly flags: readonly (keyof Flags)[];
  readonly operands: { usage: string; least: number; most: number };
  run(operands: string[], flags: Flags, interrupted: AbortSignal): Promise<void>;
}

export function parseArguments(args: string[]): { words: string[]; flags: Flags } {
  try {
    const { positionals, values } = parseArgs({ args, options: FLAGS, allowPositionals: true });
    return { words: positionals, flags: values };
  } catch (error) {
    const { message } = error as Error;
    const unknown = /^Unknown option '(.+?)'/.exec(message)?.[1];
    if (!unknown) throw new UsageError(message);
    const meant = MEANT.get(unknown);
    throw new UsageError(`Unknown flag ${unknown}${meant ? `: use ${meant}` : ''}. See --help`);
  }
}

export function wholeNumber(
  flags: Flags,
  name: 'count' | 'timeout' | 'port' | 'ws-port',
  least: number,
): number | undefined {
  const value = flags[name];
  if (value === undefined) return undefined;
  if (!/^\d+$/.test(value) || Number(value) < least)
    throw new UsageError(`--${name} must be a whole number, at least ${least}`);
  return Number(value);
}

export function headersOf(
  flags: Flags,
  name: 'header' | 'connect-header',
): Record<string, string | string[]> {
  const headers: Record<string, string | string[]> = Object.create(null);
  for (const pair of flags[name] ?? []) {
    const colon = pair.indexOf(':');
    if (colon < 1) throw new UsageError(`--${name} must look like NAME:VALUE`);
    const [key, value] = [pair.slice(0, colon), pair.slice(colon + 1).replace(/^ /, '')];
    headers[key] = headers[key] === undefined ? value : [headers[key], value].flat();
  }
  return headers;
}

function readPem(flags: Flags, name: 'ca' | 'cert' | 'key'): Buffer | undefined {
  try {
    return flags[name] === undefined ? undefined : readFileSync(flags[name]);
  } catch (error) {
    throw new UsageError(`Cannot read --${name}: ${(error as Error).message}`);
  }
}

export function clientOptions(flags: Flags): ClientOptions & { url: string } {
  const { STOMP_URL, STOMP_LOGIN, STOMP_PASSCODE, STOMP_KEY_PASSPHRASE } = process.env;
  const url = flags.url ?? STOMP_URL;
  if (!url) throw new UsageError('No server: pass --url or set STOMP_URL');
  return {
    url,
    login: flags.login ?? STOMP_LOGIN,
    passcode: flags.passcode ?? STOMP_PASSCODE,
    virtualHost: flags.vhost,
    clientId: flags['client-id'],
    broker: flags.broker as BrokerName | undefined,
    connectHeaders: headersOf(flags, 'connect-header'),
    tls: !(flags.ca ?? flags.cert ?? flags.key ?? flags.insecure)
      ? undefined
      : {
          ca: readPem(flags, 'ca'),
          cert: readPem(flags, 'cert'),
          key: readPem(flags, 'key'),
          passphrase: STOMP_KEY_PASSPHRASE,
          rejectUnauthorized: !flags.insecure,
        },
  };
}
