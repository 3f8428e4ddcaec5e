import { ackHeaders } from './ack-headers.js';
import { StompError } from './errors.js';
import type { AckMode, Body, Frame, OutgoingFrame, OutgoingHeaders, Version } from './frame.js';

type Received = Pick<Frame, 'headers'>;

/** A typed builder for each command. Arguments win over extra `headers` of the same name. */
export const frames = {
  connect: (headers: OutgoingHeaders): OutgoingFrame => ({ command: 'CONNECT', headers }),

  stomp: (headers: OutgoingHeaders): OutgoingFrame => ({ command: 'STOMP', headers }),

  send: (destination: string, body?: Body, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'SEND',
    headers: { ...headers, destination },
    body,
  }),

  subscribe: (
    id: string,
    destination: string,
    ack: AckMode = 'auto',
    headers?: OutgoingHeaders,
  ): OutgoingFrame => ({
    command: 'SUBSCRIBE',
    headers: { ...headers, id, destination, ack },
  }),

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

  begin: (transaction: string, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'BEGIN',
    headers: { ...headers, transaction },
  }),

  commit: (transaction: string, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'COMMIT',
    headers: { ...headers, transaction },
  }),

  abort: (transaction: string, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'ABORT',
    headers: { ...headers, transaction },
  }),

  disconnect: (receipt?: string): OutgoingFrame => ({ command: 'DISCONNECT', headers: { receipt } }),

  connected: (version: Version, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'CONNECTED',
    headers: { ...headers, version },
  }),

  message: (
    headers: OutgoingHeaders & { destination: string; 'message-id': string; subscription: string },
    body?: Body,
  ): OutgoingFrame => ({ command: 'MESSAGE', headers, body }),

  receipt: (id: string): OutgoingFrame => ({ command: 'RECEIPT', headers: { 'receipt-id': id } }),

  error: (message: string, body?: Body, headers?: OutgoingHeaders): OutgoingFrame => ({
    command: 'ERROR',
    headers: { ...headers, message },
    body,
  }),
};
