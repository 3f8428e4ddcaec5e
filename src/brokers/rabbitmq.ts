import type { OutgoingFrame, OutgoingHeaders } from '../protocol/frame.js';
import type { Dialect, Durable } from './dialect.js';
import { plain } from './plain.js';

/** RabbitMQ. */
export const rabbitmq: Dialect = {
  ...plain,
  name: 'rabbitmq',
  recognises: ({ headers }) => /^RabbitMQ\//.test(headers.server ?? ''),
  transactions: 'replayed',
  wire: { writesEscapes: () => '1.2', readsEscapes: () => '1.2', unescapesConnect: true },
  destinations: { isTopic: (destination) => /^\/(topic|exchange)\//.test(destination) },
  messages: {
    priority: true,
    ttl: (expiration) => ({ expiration }),
    // Queue arguments travel as headers, and would be applied to the queue that the copy goes to.
    deliveryHeaders:
      /^(expiration|user-id|durable|auto-delete|exclusive|x-(delivery-count|acquired-count|stream-.*|queue-.*|max-.*|dead-letter-.*|message-ttl|expires|overflow))$/,
  },
  subscriptions: {
    prefetch: (messages) => ({ 'prefetch-count': messages }),
    durable: { needsClientId: false, headers: durableHeaders, deletion },
  },
  acks: { nack: true, scopeIsConnection: true, keepsUnacknowledged: true },
  replies: { queue: (unique) => `/temp-queue/${unique}`, subscribesByItself: true },
  errors: { matchRefused, expected: /^Subscription not found/, loginRefused: /Access refused for user/ },
};

/** Only a subscriber can delete the queue. */
function deletion(id: string, durable: Durable): OutgoingFrame[] {
  const headers = { id, ...durableHeaders(durable) };
  const { destination } = durable;
  return [
    {
      command: 'SUBSCRIBE',
      headers: { ...headers, destination, ack: 'client-individual', 'prefetch-count': 1 },
    },
    { command: 'UNSUBSCRIBE', headers },
  ];
}

function durableHeaders({ name, clientId }: Durable): OutgoingHeaders {
  return { durable: true, 'auto-delete': false, 'x-queue-name': clientId ? `${clientId}.${name}` : name };
}

/** RabbitMQ never names the receipt of a frame that it refuses, but it quotes the part at fault. */
function matchRefused(text: string): (frame: OutgoingFrame) => boolean {
  return ({ command, headers = {}, body }) => {
    const destination = `${headers.destination}`;
    const [, kind, path = ''] = /^\/(amq\/queue|[^/]*)(.*)/s.exec(destination) ?? [];
    const name = headers['x-queue-name'] ?? decodeSlashes(path.split('/')[1] ?? '');
    const says = (part: string): boolean => text.includes(part);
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
