import { ackHeaders } from './ack-headers.js';
import { StompError } from './errors.js';
import type { AckMode, Body, Frame, OutgoingFrame, OutgoingHeaders, Version } from './frame.js';

/** A received MESSAGE, of which only the headers are needed. */
type Received = Pick<Frame, 'headers'>;

/** A typed builder for each command. Arguments win over extra `headers` of the same name. */
export const frames = {
  /** CONNECT. */
  connect: (headers: OutgoingHeaders): OutgoingFrame => ({ command: 'CONNECT', headers }),

  /** STOMP, the other name of CONNECT. */
  stomp: (headers: OutgoingHeaders): OutgoingFrame => ({ command: 'STOMP', headers }),

  /** SEND. */
  send: (destination: string, body?: Body, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'SEND',
    headers: { ...headers, destination },
    body,
  }),

  /** SUBSCRIBE. */
  subscribe: (
    id: string,
    destination: string,
    ack: AckMode = 'auto',
    headers?: OutgoingHeaders,
  ): OutgoingFrame => ({
    command: 'SUBSCRIBE',
    headers: { ...headers, id, destination, ack },
  }),

  /** UNSUBSCRIBE. */
  unsubscribe: (id: string, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'UNSUBSCRIBE',
    headers: { ...headers, id },
  }),

  /** Each version names the message by other headers, so the agreed one is needed. */
  ack: (message: Received, version: Version, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'ACK',
    headers: { ...headers, ...ackHeaders(message, version) },
  }),

  /** Throws `UNSUPPORTED` on 1.0. */
  nack: (message: Received, version: Version, headers?: OutgoingHeaders): OutgoingFrame => {
    if (version === '1.0') throw new StompError('UNSUPPORTED', 'STOMP 1.0 has no NACK');
    return { command: 'NACK', headers: { ...headers, ...ackHeaders(message, version) } };
  },

  /** BEGIN. */
  begin: (transaction: string, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'BEGIN',
    headers: { ...headers, transaction },
  }),

  /** COMMIT. */
  commit: (transaction: string, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'COMMIT',
    headers: { ...headers, transaction },
  }),

  /** ABORT. */
  abort: (transaction: string, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'ABORT',
    headers: { ...headers, transaction },
  }),

  /** DISCONNECT. */
  disconnect: (receipt?: string): OutgoingFrame => ({ command: 'DISCONNECT', headers: { receipt } }),

  /** CONNECTED, for a server. */
  connected: (version: Version, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'CONNECTED',
    headers: { ...headers, version },
  }),

  /** MESSAGE, for a server. */
  message: (
    headers: OutgoingHeaders & { destination: string; 'message-id': string; subscription: string },
    body?: Body,
  ): OutgoingFrame => ({ command: 'MESSAGE', headers, body }),

  /** RECEIPT, for a server. */
  receipt: (id: string): OutgoingFrame => ({ command: 'RECEIPT', headers: { 'receipt-id': id } }),

  /** ERROR, for a server. */
  error: (message: string, body?: Body, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'ERROR',
    headers: { ...headers, message },
    body,
  }),
};
