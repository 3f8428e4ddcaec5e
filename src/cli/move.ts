// Sends the messages of a queue back to where they came from, or to a queue that is named. It works in batches: it
// publishes the copies, waits for their confirms, checks that their queues are still there, and only then
// acknowledges the originals. A message that cannot be moved is not acknowledged, so the broker keeps it.

import { randomUUID } from 'node:crypto';
import { isPrivate, isTopic } from '../brokers/dead-letters.js';
import type { Message } from '../index.js';
import { type Command, clientOptions, SERVER_FLAGS, UsageError, wholeNumber } from './arguments.js';
import { copyOptions, originOf, whyNotBack } from './copy.js';
import { Destinations } from './destinations.js';
import { say } from './output.js';
import { QueueReader } from './queue-reader.js';
import { Tally } from './tally.js';

const BATCH = { messages: 500, bytes: 2 * 2 ** 20 };

/** Each copy has the id of this run, so that one which fails and comes back is not moved again and again. */
const MOVED_BY = 'x-move-id';

export const move: Command = {
  flags: [...SERVER_FLAGS, 'header', 'selector', 'count', 'timeout'],
  operands: { usage: 'DEST [TO]', least: 1, most: 2 },
  async run([source = '', target], flags, signal) {
    const count = wholeNumber(flags, 'count', 1) ?? Infinity;
    const timeout = wholeNumber(flags, 'timeout', 1);
    if (target === '' || (target && (isTopic(target) || isPrivate(target))))
      throw new UsageError('TO must be a lasting queue. Anything else drops what nobody is listening for');
    const reader = await QueueReader.connect(source, flags, signal);
    await using client = reader.client;
    if (target && reader.nameOf(target) === reader.nameOf(source))
      throw new UsageError(`${source} cannot be moved onto itself`);
    await using destinations = await Destinations.connect({ ...clientOptions(flags), signal }, reader.rules);
    await reader.open(source);

    const mover = new Mover(reader, destinations, { source, target, timeout });
    const { tally } = mover;
    signal.addEventListener('abort', () =>
      say('Finishing the messages in flight. Press Ctrl-C again to stop now.'),
    );
    try {
      while (tally.moved < count) {
        const first = await reader.next();
        if (!first) break;
        await mover.moveBatch(first, Math.min(BATCH.messages, count - tally.moved));
      }
      // The last acknowledgements count only if the connection lasts until they have left.
      await client.close();
      const lost = await client.closed;
      if (lost) throw lost;
    } finally {
      tally.finish();
    }
    if (reader.incomplete) throw new Error(`That may not be all: ${reader.incomplete}`);
    if (tally.stayed > 0) throw new Error(`${tally.stayed} stayed in ${source}`);
  },
};

interface Route {
  readonly source: string;
  readonly target: string | undefined;
  readonly timeout: number | undefined;
}

/** A message, the queue that its copy went to, and why it must stay after all, if it must. */
interface Attempt {
  readonly message: Message;
  readonly queue?: string;
  readonly problem: string | undefined | Promise<string | undefined>;
}

class Mover {
  readonly tally = new Tally();
  readonly #id = randomUUID();
  readonly #reader: QueueReader;
  readonly #destinations: Destinations;
  readonly #route: Route;

  constructor(reader: QueueReader, destinations: Destinations, route: Route) {
    this.#reader = reader;
    this.#destinations = destinations;
    this.#route = route;
  }

  /** Moves `first`, and up to `most` in all of those that have come behind it. */
  async moveBatch(first: Message, most: number): Promise<void> {
    const reader = this.#reader;
    const attempts: Attempt[] = [];
    let bytes = 0;
    for (let message: Message | undefined = first; message; ) {
      if (message.headers[MOVED_BY] !== this.#id) attempts.push(this.#send(message));
      else {
        reader.leave(message);
        this.tally.cameBack++;
      }
      bytes += message.body.length;
      message = attempts.length < most && bytes < BATCH.bytes ? reader.poll() : undefined;
    }

    const problems = await Promise.all(attempts.map(({ problem }) => problem));
    const doubts = new Map<string, string | undefined>();
    for (const [index, { message, queue = '' }] of attempts.entries()) {
      if (!problems[index] && !doubts.has(queue)) doubts.set(queue, await this.#destinations.doubt(queue));
      const problem = problems[index] ?? doubts.get(queue);
      if (problem) reader.leave(message);
      else message.ack();
      this.tally.note(problem);
    }
  }

  #send(message: Message): Attempt {
    const reader = this.#reader;
    const { source, target, timeout } = this.#route;
    const origin = originOf(message, reader.rules);
    const home =
      origin && reader.nameOf(origin) !== reader.nameOf(source) ? reader.nameOf(origin) : undefined;
    const queue = target ?? home;
    if (!queue) return { message, problem: 'do not show where they came from: name a destination' };
    const obstacle = target ? undefined : whyNotBack(origin as string);
    const options =
      obstacle ?? copyOptions(message, reader.client.info, reader.rules, reader.nameOf(queue) === home);
    if (typeof options === 'string') return { message, problem: options };
    const headers = {
      ...options.headers,
      ...reader.rules.send?.(queue, message.headers),
      [MOVED_BY]: this.#id,
    };
    return {
      message,
      queue,
      problem: this.#destinations.send(queue, message.body, { ...options, headers, timeout }),
    };
  }
}
