import type { OutgoingFrame, OutgoingHeaders } from '../../protocol/frame.js';
import type { ErrorRules, QueueArgument } from '../dialect.js';

/** The headers that declare a queue. */
export const QUEUE_ARGUMENTS =
  'durable auto-delete exclusive x-queue-name x-queue-type x-expires x-message-ttl x-overflow x-max-age x-max-length x-max-length-bytes x-max-priority x-dead-letter-exchange x-dead-letter-routing-key x-stream-max-segment-size-bytes x-stream-filter-size-bytes'.split(
    ' ',
  );

/** Whether a header of this name reaches the queue. The plugin ignores `x-overflow`. */
const canGive = (name: string): boolean => QUEUE_ARGUMENTS.includes(name) && name !== 'x-overflow';

const MAX_FRAME_BYTES = 4 * 2 ** 20;
const MAX_HEADERS = 100;
/** Room for the headers that the library adds. */
const [OWN_BYTES, OWN_HEADERS] = [4096, 10];

export const rabbitmqErrors: ErrorRules = {
  matchRefused,
  queueArgument,
  // An error of the AMQP channel, such as `not_found`, ends the connection. One of the STOMP plugin does not.
  survives: ({ headers: { message = '' } }) => (/^([a-z_]+$|AMQP |Duplicated )/.test(message) ? 'no' : 'yes'),
  passes: (text) =>
    /exclusive use/.test(text) ||
    !/no (queue|exchange)|access.refused|precondition.failed|not a valid/i.test(text),
  silentClose: {
    causes: (bodyBytes, headers) => [
      bodyBytes > MAX_FRAME_BYTES - OWN_BYTES && 'a frame that is too large (4 MiB)',
      Object.keys(headers).length > MAX_HEADERS && 'over 100 headers',
      'a full queue with reject-publish',
    ],
    likely: (bodyBytes, headers = {}) =>
      bodyBytes > MAX_FRAME_BYTES - OWN_BYTES || Object.keys(headers).length > MAX_HEADERS - OWN_HEADERS,
  },
  // Both follow from a delivery that meets UNSUBSCRIBE. See `undelivered`.
  expected: /^(Subscription not found|Message not found: unknown delivery tag)/,
  loginRefused: /Access refused for user/,
};

/** RabbitMQ never names the receipt of a frame that it refuses, but it quotes the part at fault. */
function matchRefused(text: string): (frame: OutgoingFrame) => boolean {
  return ({ command, headers = {}, body }) => {
    const destination = `${headers.destination}`;
    const [, kind = 'queue', path = `/${destination}`] = /^\/(amq\/queue|[^/]*)(.*)/s.exec(destination) ?? [];
    const name = decodeSlashes(path.split('/')[1] ?? '');
    // Of all sends, only one to `/queue/` touches a queue by its name.
    const subscribed = command === 'SUBSCRIBE' && (kind === 'amq/queue' ? name : headers['x-queue-name']);
    const queue = kind === 'queue' ? name : subscribed;
    const says = (part: string): boolean => text.includes(part);
    return (
      says(`'${destination}' is not a valid destination`) ||
      says(`'${path}' is not a valid ${kind.replace('/', '')} destination`) ||
      (kind === 'exchange' && says(`exchange '${name}'`)) ||
      (!!queue &&
        (says(`queue '${queue}'`) || says(`name '${queue}'`)) &&
        mayHaveDeclared(text, kind, headers)) ||
      (kind === 'topic' && says(`topic '${name}'`)) ||
      (says(`is not allowed on '${command}'`) &&
        Object.keys(headers).some((key) => says(`'${key}' is not`))) ||
      says(`user_id property set to '${headers['user-id']}'`) ||
      says(`invalid expiration '${headers.expiration}'`) ||
      (says('transaction identifier') && says(`"${headers.transaction}"`)) ||
      (command === 'UNSUBSCRIBE' && says('No subscription found') && says(`'${headers.id}'`)) ||
      says(`message size ${body?.length} `) ||
      (says('Processing error') && crashesPlugin(headers))
    );
  };
}

/** If the text is about a queue argument that differs: whether this frame may have given it. */
function mayHaveDeclared(text: string, kind: string, headers: OutgoingHeaders): boolean {
  const [, argument, received] =
    /inequivalent arg '(.*?)'.*: received (?:none|[^']*'(.*?)')/s.exec(text) ?? [];
  if (!argument) return true;
  const name = argument.replace('_', '-');
  const given = canGive(name) ? headers[name] : undefined;
  return (
    kind !== 'amq/queue' && (given === undefined || `${given}`.toLowerCase() === received?.toLowerCase())
  );
}

function queueArgument(text: string): QueueArgument | undefined {
  const [, name = '', queue, value] =
    /inequivalent arg '(x-.*?)' for queue '(.*?)' in vhost .* but current is (?:none|(?:the value )?'(.*?)'(?!\S))/s.exec(
      text,
    ) ?? [];
  if (queue === undefined || !canGive(name)) return undefined;
  return { destinations: [`/queue/${queue.replaceAll('/', '%2F')}`, queue], name, value };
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
