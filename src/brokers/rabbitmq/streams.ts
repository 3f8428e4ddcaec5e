import type { OutgoingHeaders } from '../../protocol/frame.js';
import type { Answer, Source, StreamRules } from '../dialect.js';

const OFFSET = 'x-stream-offset';

/** A stream keeps no place for its readers, so each SUBSCRIBE says where to go on from. */
export const streams: StreamRules = {
  start: (subscription, time) =>
    asksForStream(subscription) && /^(next|last)$/.test(`${subscription[OFFSET] ?? 'next'}`)
      ? { [OFFSET]: `timestamp=${Math.floor(time / 1000)}` }
      : undefined,

  resume(subscription, unfinished, last) {
    const offset = offsetOf({ subscription, message: unfinished ?? last });
    return offset === undefined ? undefined : { [OFFSET]: `offset=${unfinished ? offset : offset + 1}` };
  },

  // RabbitMQ 3 ends the connection over a NACK on a stream, so there a mere sign of one is enough.
  refusesNack: (source, server = '') =>
    offsetOf(source) !== undefined &&
    (asksForStream(source.subscription) || server.startsWith('RabbitMQ/3.')),
};

export function isStream(source: Source): Answer {
  if (asksForStream(source.subscription)) return 'yes';
  return offsetOf(source) === undefined ? 'no' : 'unknown';
}

function asksForStream(subscription: OutgoingHeaders): boolean {
  return subscription['x-queue-type'] === 'stream' || subscription[OFFSET] !== undefined;
}

/** Only `/amq/queue/` reads a stream without saying so. The header may also have been passed on. */
function offsetOf({ subscription, message }: Source): number | undefined {
  const offset = message[OFFSET];
  const possible = asksForStream(subscription) || subscription.destination.startsWith('/amq/queue/');
  return possible && offset ? Number(offset) : undefined;
}
