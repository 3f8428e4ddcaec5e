import type { Dialect } from '../../../brokers/dialect.js';
import { StompError } from '../../../protocol/errors.js';
import type { FrameHeaders, OutgoingHeaders } from '../../../protocol/frame.js';
import { ignore } from '../../../support/guarded.js';
import { wereReceived } from '../../publishing/passed-on.js';
import type { Payload } from '../../publishing/payload.js';
import type { Publish, PublishOptions } from '../../publishing/publish.js';

/** The correlation id of a `request()`. One with a reply queue of its own takes a reply with `any` id. */
export function requestId(prefix: string, ownReplyQueue: boolean, number: number): string {
  return `${prefix}${ownReplyQueue ? 'any' : 'req'}-${number}`;
}

/** Such an id, after its `uniqueId()`. Those of cb5b35b and 741e2a6 have no word in them, so others can look alike. */
const REQUEST_ID = /^(?:[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|\d{13}-\d{8,})-(?:(any|req)-)?\d+$/;

/** Publishes the answer to the message that has the headers `request`. */
export async function reply(
  publish: Publish,
  dialect: Dialect,
  request: FrameHeaders,
  body: Payload,
  options: PublishOptions,
): Promise<void> {
  const { route, gone, replyToHeader = 'reply-to', senderId = 'message-id' } = dialect.replies;
  const replyTo = request[replyToHeader] || request['reply-to'];
  if (!replyTo) throw new StompError('INVALID_FRAME', 'Cannot reply: the message has no reply-to header');
  const asked = request['correlation-id'];
  const ours = REQUEST_ID.exec(asked ?? '');
  // `request()` would drop a reply with any other id.
  const chosen = ours && ours[1] !== 'any' ? undefined : callersId(options?.headers ?? {}, request, dialect);
  const id = chosen ?? asked ?? request[senderId] ?? request['message-id'];
  const send = (destination: string, headers?: OutgoingHeaders): Promise<void> =>
    publish(destination, body, options, {
      own: { ...headers, 'correlation-id': id },
      cause: request,
      reply: true,
    }).catch((error) => {
      // The requester has left, so nobody misses the reply.
      if (!(error?.code === 'BROKER_ERROR' && gone?.test(error.message))) throw error;
    });

  const routed = route?.(replyTo, request, !!ours?.[1]);
  if (!routed) return send(replyTo);
  // The broker may refuse this one and close, so the other must not be in flight beside it.
  if (routed.inDoubt) await send(replyTo).catch(ignore);
  return send(routed.destination, routed.headers);
}

/** The id among the headers of another message, such as a reply from further on, is not the caller's own. */
function callersId(added: OutgoingHeaders, request: FrameHeaders, dialect: Dialect): OutgoingHeaders[string] {
  const foreign = wereReceived(added, dialect) && added['message-id'] !== request['message-id'];
  return foreign ? undefined : added['correlation-id'];
}
