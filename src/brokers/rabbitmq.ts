import type { OutgoingFrame, OutgoingHeaders } from '../protocol/frame.js';
import type { Dialect, Durable } from './dialect.js';
import { plain } from './plain.js';

export const rabbitmq: Dialect = {
  ...plain,
  name: 'rabbitmq',
  recognises: ({ headers }) => /^RabbitMQ\//.test(headers.server ?? ''),
  writesEscapes: () => '1.2',
  readsEscapes: () => '1.2',
  unescapesConnect: true,
  ackScopeIsConnection: true,
  keepsUnacknowledged: true,
  transactions: 'replayed',
  priority: true,
  ttl: (expiration) => ({ expiration }),
  prefetch: (messages) => ({ 'prefetch-count': messages }),
  isTopic: (destination) => /^\/(topic|exchange)\//.test(destination),
  durable: {
    needsClientId: false,
    headers: durableHeaders,
    // Only a subscriber can delete the queue.
    deletion: (id, durable) => [
      {
        command: 'SUBSCRIBE',
        headers: {
          id,
          destination: durable.destination,
          ack: 'client-individual',
          'prefetch-count': 1,
          ...durableHeaders(durable),
        },
      },
      { command: 'UNSUBSCRIBE', headers: { id, ...durableHeaders(durable) } },
    ],
  },
  replyQueue: (unique) => `/temp-queue/${unique}`,
  subscribesToReplies: true,
  // Queue arguments travel as headers, and would be applied to the queue that the copy goes to.
  deliveryHeaders:
    /^(expiration|user-id|durable|auto-delete|exclusive|x-(delivery-count|acquired-count|stream-.*|queue-.*|max-.*|dead-letter-.*|message-ttl|expires|overflow))$/,
  blame,
  expectedError: /^Subscription not found/,
  loginRefused: /Access refused for user/,
};

function durableHeaders({ name, clientId }: Durable): OutgoingHeaders {
  return { durable: true, 'auto-delete': false, 'x-queue-name': clientId ? `${clientId}.${name}` : name };
}

/** RabbitMQ never names the receipt of a frame that it refuses, but it quotes the part at fault. */
function blame(words: string): (frame: OutgoingFrame) => boolean {
  return ({ command, headers = {}, body }) => {
    const destination = `${headers.destination}`;
    const [, kind, path = ''] = /^\/(amq\/queue|[^/]*)(.*)/s.exec(destination) ?? [];
    const name = headers['x-queue-name'] ?? decodeSlashes(path.split('/')[1] ?? '');
    const says = (part: string): boolean => words.includes(part);
    return (
      says(`'${destination}' is not a valid destination`) ||
      says(`'${path}' is not a valid ${kind?.replace('/', '')} destination`) ||
      (kind === 'exchange'
        ? says(`exchange '${name}'`)
        : says(`queue '${name}'`) || says(`name '${name}'`)) ||
      (kind === 'topic' && says(`topic '${name}'`)) ||
      (says(`is not allowed on '${command}'`) &&
        Object.keys(headers).some((key) => says(`'${key}' is not`))) ||
      says(`user_id property set to '${headers['user-id']}'`) ||
      says(`invalid expiration '${headers.expiration}'`) ||
      says(`identifier: "${headers.transaction}"`) ||
      says(`message size ${body?.length} `) ||
      (says('Processing error') && crashesPlugin(headers))
    );
  };
}

function decodeSlashes(name: string): string {
  return name.replaceAll('%2F', '/');
}

function crashesPlugin({ priority = 0, timestamp = 0, 'reply-to': replyTo }: OutgoingHeaders): boolean {
  return (
    !/^\d+,\d+$/.test(`${priority},${timestamp}`) ||
    /^\/(?!(temp-queue|reply-queue|queue|topic|exchange|amq\/queue)\/)/.test(`${replyTo}`)
  );
}
