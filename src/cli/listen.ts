import { isUtf8 } from 'node:buffer';
import { gunzipSync } from 'node:zlib';
import { connect, headerValues, type Message, StompError } from '../index.js';
import {
  type Command,
  clientOptions,
  type Flags,
  headersOf,
  SERVER_FLAGS,
  wholeNumber,
} from './arguments.js';
import { say, writeLine } from './output.js';
import { peek } from './peek.js';

const MAX_GUNZIPPED_BYTES = 128 * 2 ** 20;

export const listen: Command = {
  flags: [...SERVER_FLAGS, 'header', 'json', 'gunzip', 'count', 'timeout', 'durable', 'selector', 'peek'],
  operands: { usage: 'DEST', least: 1, most: 1 },
  async run([destination = ''], flags, signal) {
    if (flags.peek) return peek(destination, flags, signal, (message) => render(message, flags));
    const count = wholeNumber(flags, 'count', 1);
    const timeout = wholeNumber(flags, 'timeout', 1);
    const headers = headersOf(flags, 'header');
    await using client = await connect({ ...clientOptions(flags), signal });
    client.on('reconnecting', ({ error }) => say(`Reconnecting: ${error?.message}`));
    client.on('error', (error) => say(error.message));
    const prefetch = count && client.info.features.prefetch ? Math.min(count, 100) : undefined;
    const subscription = await client.subscribe(destination, {
      headers,
      durable: flags.durable,
      selector: flags.selector,
      prefetch,
      signal,
    });
    say(`Listening to ${destination}`);

    let written = 0;
    try {
      for (; written !== count; written++) {
        const message = await subscription.receive({ timeout, signal });
        await writeLine(render(message, flags));
        message.ack();
      }
    } catch (error) {
      const quiet =
        error instanceof StompError &&
        error.code === 'TIMEOUT' &&
        count === undefined &&
        subscription.state !== 'waiting';
      if (!quiet && !signal.aborted && (error as NodeJS.ErrnoException).code !== 'EPIPE') throw error;
    }
  },
};

export function render(message: Message, flags: Flags): Uint8Array | string {
  const body = Buffer.from(flags.gunzip ? gunzipped(message.body) : message.body);
  if (!flags.json) return body;
  const headers = Object.getOwnPropertyNames(message.headers).map((name) => {
    const values = headerValues(message, name);
    return [name, values.length > 1 ? values : values[0]];
  });
  const encoding = isUtf8(body) && !body.includes(0) ? 'utf8' : 'base64';
  return JSON.stringify({ headers: Object.fromEntries(headers), encoding, body: body.toString(encoding) });
}

function gunzipped(body: Uint8Array): Uint8Array {
  if (body[0] !== 0x1f || body[1] !== 0x8b) return body;
  try {
    return gunzipSync(body, { maxOutputLength: MAX_GUNZIPPED_BYTES });
  } catch (error) {
    const tooLarge = (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
    say(
      `Cannot decompress a body, so it is printed as it came: ${tooLarge ? 'it would be over 128 MiB' : (error as Error).message}`,
    );
    return body;
  }
}
