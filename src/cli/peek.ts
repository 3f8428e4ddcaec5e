import type { Message } from '../index.js';
import { type Flags, UsageError, wholeNumber } from './arguments.js';
import { say, writeLine } from './output.js';
import { QueueReader } from './queue-reader.js';

/** `listen --peek`. It acknowledges nothing, so the broker keeps every message. */
export async function peek(
  queue: string,
  flags: Flags,
  signal: AbortSignal,
  render: (message: Message) => Uint8Array | string,
): Promise<void> {
  if (flags.durable) throw new UsageError('--peek is for a queue, and --durable for a topic');
  const count = wholeNumber(flags, 'count', 1);
  const reader = await QueueReader.connect(queue, flags, signal);
  await using _ = reader.client;
  await reader.open(queue, { most: count, browse: true });

  let shown = 0;
  for (; shown !== count; shown++) {
    const message = await reader.next();
    if (!message || reader.rules.browse?.isEnd(message.headers)) break;
    try {
      await writeLine(render(message));
    } catch (error) {
      // The reader of a pipe, such as `head`, has seen enough.
      if ((error as NodeJS.ErrnoException).code === 'EPIPE') return;
      throw error;
    }
    reader.leave(message);
  }
  say(`${shown} shown, and left in ${queue}`);
  if (reader.incomplete) throw new Error(`That may not be all: ${reader.incomplete}`);
}
