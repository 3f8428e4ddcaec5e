import { StompError } from '../../protocol/errors.js';
import type { OutgoingFrame, OutgoingHeaders } from '../../protocol/frame.js';
import type { Answer, Dialect, Durable, ReplyQueue, Source } from '../dialect.js';
import { QUEUE_ARGUMENTS, rabbitmqErrors } from './errors.js';
import { giveBack, undelivered } from './give-back.js';
import { isStream, streams } from './streams.js';

/** On a copy, a queue's arguments would be applied to the queue that it goes to. */
const INSTRUCTIONS = new Set(['expiration', 'user-id', ...QUEUE_ARGUMENTS]);

/** RabbitMQ. */
export const rabbitmq: Dialect = {
  name: 'rabbitmq',
  reliable: true,
  transactions: 'replayed',
  mostTransactions: 16,
  destinations: {
    noWildcards: true,
    // A connection's first SEND to a queue declares it, and would lack the arguments that the SUBSCRIBE gave.
    shared: (destination) => existing({ destination }),
    fansOut: (source) => (bindsQueue(source.subscription.destination) ? 'yes' : isStream(source)),
  },
  messages: {
    priority: true,
    ttl: (expiration) => ({ expiration }),
    describesDelivery: (name) => /^x-(delivery-count|acquired-count|stream-offset)$/.test(name),
    bearsMark: ({ 'message-id': id }) => `${id}`.includes('@@'),
    keptOnRequeue: ['expiration'],
    isInstruction: (name) => INSTRUCTIONS.has(name),
  },
  subscriptions: {
    redelivers,
    existing,
    streams,
    giveBack,
    // STOMP cannot declare a queue with a single active consumer, so it reaches one only under this prefix.
    mayHaveStandby: ({ destination }) => destination.startsWith('/amq/queue/'),
    prefetch: (messages) => ({ 'prefetch-count': messages }),
    durable: { needsClientId: false, headers: durableHeaders, deletion },
  },
  acks: {
    nack: true,
    requeue: { requeue: true },
    reject: { requeue: false },
    scopeIsConnection: true,
    undelivered,
  },
  replies: {
    shared: (unique) => temporaryQueue(`/temp-queue/${unique}`),
    // A `/temp-queue/` cannot be given up before the connection ends. A bare `reply-to` declares nothing.
    single: (unique) => ({
      replyTo: unique,
      subscriptions: [{ destination: `/queue/${unique}`, durable: false, 'x-queue-type': 'classic' }],
    }),
    named: (replyTo) => (replyTo.startsWith('/temp-queue/') ? temporaryQueue(replyTo) : undefined),
    senderId: 'amqp-message-id',
  },
  errors: rabbitmqErrors,
};

function temporaryQueue(replyTo: string): ReplyQueue {
  return { replyTo, implicitId: replyTo, subscriptions: [] };
}

/** Whether a subscription gets a queue of its own, bound to an exchange. */
function bindsQueue(destination: string): boolean {
  return /^\/(topic|exchange)\//.test(destination);
}

/** RabbitMQ delivers again if the queue outlives the connection, and the next SUBSCRIBE finds it again. */
function redelivers({ subscription }: Source): Answer {
  const { destination } = subscription;
  if (destination.startsWith('/amq/queue/')) return 'yes';
  const flag = (name: string): boolean | undefined =>
    subscription[name] === undefined ? undefined : /^[tT]rue$/.test(`${subscription[name]}`);
  const bound = bindsQueue(destination);
  const durable = flag('durable') ?? flag('persistent') ?? !bound;
  const exclusive = flag('exclusive') ?? (!durable || destination.startsWith('/exchange/'));
  const replicated = /^(quorum|stream)$/.test(`${subscription['x-queue-type']}`);
  if (exclusive && !replicated) return 'no';
  if (bound && !durable && !subscription['x-queue-name']) return 'no';
  // Another consumer may keep an auto-delete queue alive, and one that expires may outlast the gap.
  if (subscription['x-expires'] !== undefined) return 'unknown';
  return (flag('auto-delete') ?? (bound || !durable)) ? 'unknown' : 'yes';
}

/** `/amq/queue/` declares nothing. The queue of an unnamed subscription to an exchange cannot be found again. */
function existing({ destination, 'x-queue-name': name }: Source['subscription']): string | undefined {
  if (!bindsQueue(destination)) return destination.replace(/^(\/(amq\/)?queue\/)?/, '/amq/queue/');
  return name ? `/amq/queue/${`${name}`.replaceAll('/', '%2F')}` : undefined;
}

function durableHeaders({ name, clientId }: Durable): OutgoingHeaders {
  const queue = clientId ? `${clientId}.${name}` : name;
  return { durable: true, 'auto-delete': false, exclusive: false, 'x-queue-name': queue };
}

/** Only a subscriber of `/topic/` can delete the queue. It is found by its name, whatever it is bound to. */
function deletion(id: string, durable: Durable): OutgoingFrame[] {
  if (!bindsQueue(durable.destination)) {
    throw new StompError(
      'UNSUPPORTED',
      'On RabbitMQ, only a durable subscription to /topic/ or /exchange/ can be deleted',
    );
  }
  const headers = { id, ...durableHeaders(durable) };
  const destination = durable.destination.replace(/^\/exchange\/.*/s, '/topic/stomp-actors.deleting');
  return [
    {
      command: 'SUBSCRIBE',
      headers: { ...headers, destination, ack: 'client-individual', 'prefetch-count': 1 },
    },
    { command: 'UNSUBSCRIBE', headers },
  ];
}
