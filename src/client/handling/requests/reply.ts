import type { Dialect } from '../../../brokers/dialect.js';
import { StompError } from '../../../protocol/errors.js';
import type { FrameHeaders, OutgoingHeaders } from '../../../protocol/frame.js';
import { ignore } from '../../../support/guarded.js';
import { wereReceived } from '../../publishing/passed-on.js';
import type { Payload } from '../../publishing/payload.js';
import type { Publish, PublishOptions } from '../../publishing/publish.js';

/**
 * Makes the correlation id of a `request()`. The word in the id tells `reply()` what the requester accepts:
 * `req` means only a reply with this id, and `any` (for `ownReplyQueue`) means a reply with any id.
 */
export function requestId(prefix: string, ownReplyQueue: boolean, number: number): string {
  return `${prefix}${ownReplyQueue ? 'any' : 'req'}-${number}`;
}

/**
 * Matches an id from `requestId()`: a `uniqueId()`, the word `any` or `req`, and a number. The word is
 * optional because older releases of this client omit it. An id without the word may also come from another
 * library.
 */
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
  // The caller may set another `correlation-id`, unless the requester is a `request()` that waits for its own
  // id and would drop the reply.
  const chosen = ours && ours[1] !== 'any' ? undefined : callersId(options?.headers ?? {}, request, dialect);
  const id = chosen ?? asked ?? request[senderId] ?? request['message-id'];
  const send = (destination: string, headers?: OutgoingHeaders): Promise<void> =>
    publish(destination, body, options, {
      own: { ...headers, 'correlation-id': id },
      cause: request,
      reply: true,
    }).catch((error) => {
      // The requester's temporary destination is gone, so nobody is waiting for the reply. That is no error.
      if (!(error?.code === 'BROKER_ERROR' && gone?.test(error.message))) throw error;
    });

  const routed = route?.(replyTo, request, !!ours?.[1]);
  if (!routed) return send(replyTo);
  // It is unclear which of two addresses the requester listens on, so reply to both. Send one after the
  // other: the broker may refuse the first and close the connection, which would lose a second SEND in
  // flight.
  if (routed.alsoToReplyTo) await send(replyTo).catch(ignore);
  return send(routed.destination, routed.headers);
}

/**
 * The `correlation-id` that the caller of `reply()` put in the headers. It is ignored if those headers were
 * copied from a received message other than the request, such as the reply of a downstream service.
 */
function callersId(added: OutgoingHeaders, request: FrameHeaders, dialect: Dialect): OutgoingHeaders[string] {
  const foreign = wereReceived(added, dialect) && added['message-id'] !== request['message-id'];
  return foreign ? undefined : added['correlation-id'];
}
