import { type Client, connect, type PublishOptions } from '../index.js';
import { type Command, clientOptions, headersOf, SERVER_FLAGS, wholeNumber } from './arguments.js';
import { readBody, readInput, readLines } from './input.js';
import { say } from './output.js';

/** What may be unconfirmed before reading waits. */
const WINDOW = { messages: 1000, bytes: 8 * 2 ** 20 };

export const send: Command = {
  flags: [...SERVER_FLAGS, 'header', 'file', 'lines', 'binary', 'timeout'],
  operands: { usage: 'DEST [BODY]', least: 1, most: 2 },
  async run([destination = '', argument], flags, interrupted) {
    const options: PublishOptions = {
      headers: headersOf(flags, 'header'),
      timeout: wholeNumber(flags, 'timeout', 1),
      messageType: flags.binary ? 'bytes' : undefined,
    };
    const server = { ...clientOptions(flags), reconnect: false, signal: interrupted };
    const failed = new AbortController();
    interrupted.addEventListener('abort', () => failed.abort(interrupted.reason));
    const input = readInput(argument, flags, failed.signal);
    const body = flags.lines ? undefined : await readBody(input, flags);

    await using client = await connect(server);
    if (!client.info.features.confirms)
      say('This broker does not confirm messages, so they are only known to be sent.');
    if (body !== undefined) await client.publish(destination, body, options);
    else await sendLines(client, destination, options, input, failed);
  },
};

async function sendLines(
  client: Client,
  destination: string,
  options: PublishOptions,
  input: AsyncIterable<Buffer>,
  failed: AbortController,
): Promise<void> {
  const inFlight = new Set<Promise<unknown>>();
  let confirmed = 0;
  let firstFailedLine = Infinity;
  const tally = (): string => `${confirmed} ${client.info.features.confirms ? 'confirmed' : 'sent'}`;
  const progress = process.stderr.isTTY
    ? setInterval(() => process.stderr.write(`${tally()}\r`), 200)
    : undefined;

  try {
    for await (const { number, text } of readLines(input)) {
      if (failed.signal.aborted) break;
      const sent: Promise<unknown> = client.publish(destination, text, options).then(
        () => inFlight.delete(sent) && confirmed++,
        (error) => {
          inFlight.delete(sent);
          firstFailedLine = Math.min(firstFailedLine, number);
          failed.abort(error);
        },
      );
      inFlight.add(sent);
      while (
        inFlight.size >= WINDOW.messages ||
        (inFlight.size > 0 && client.stats().outboxBytes > WINDOW.bytes)
      ) {
        await inFlight.values().next().value;
      }
    }
  } finally {
    await Promise.all(inFlight);
    clearInterval(progress);
    say(
      Number.isFinite(firstFailedLine)
        ? `${tally()}; the first failure was on line ${firstFailedLine}`
        : tally(),
    );
  }
  failed.signal.throwIfAborted();
}
