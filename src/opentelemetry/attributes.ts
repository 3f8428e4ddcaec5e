import type { Attributes } from '@opentelemetry/api';
import type { BrokerName } from '../brokers/wire.js';
import type { ConnectionInfo } from '../client/common/connection-info.js';
import type { Operation } from '../client/common/instrumentation.js';
import type { OutgoingHeaders } from '../protocol/frame.js';

/** The conventions have one name for both kinds of ActiveMQ, and none for the other servers. */
const SYSTEMS: Partial<Record<BrokerName, string>> = {
  rabbitmq: 'rabbitmq',
  activemq: 'activemq',
  artemis: 'activemq',
};

const TEMPORARY = /^\/(remote-)?(temp-(queue|topic)|reply-queue)\//;

const servers = new WeakMap<ConnectionInfo, Attributes>();

/** What an operation's span and metrics have in common. */
export interface Labels {
  readonly spanName: string;
  readonly attributes: Attributes;
}

/** A temporary destination is left out, since each would make new time series. */
export function labelsOf(
  name: 'send' | 'process' | 'receive',
  { destination, connection }: Operation,
  reply: boolean,
): Labels {
  const temporary = reply || TEMPORARY.test(destination);
  return {
    spanName: temporary ? name : `${name} ${destination}`,
    attributes: {
      'messaging.system': (connection && SYSTEMS[connection.broker]) ?? 'stomp',
      'messaging.operation.name': name,
      'messaging.operation.type': name,
      ...(!temporary && { 'messaging.destination.name': destination }),
      ...(connection && serverOf(connection)),
    },
  };
}

export function messageAttributes(headers: OutgoingHeaders): Attributes {
  return {
    'messaging.message.id': headers['message-id']?.toString(),
    'messaging.message.conversation_id': headers['correlation-id']?.toString(),
  };
}

/** The kind of an error. Its text is never recorded, because it may quote a body. */
export function errorType(error: unknown): string {
  const { name, code } = Object(error);
  if (name === 'StompError') return code;
  return error instanceof Error ? error.constructor.name : '_OTHER';
}

function serverOf(connection: ConnectionInfo): Attributes {
  let server = servers.get(connection);
  if (!server) {
    const [, inBrackets, host, port] =
      /^[^/]*\/\/(?:\[([^\]]+)\]|([^:/]+))(?::(\d+))?/.exec(connection.url) ?? [];
    const known = Number(port) || connection.peer.port;
    server = { 'server.address': inBrackets ?? host, ...(known && { 'server.port': known }) };
    servers.set(connection, server);
  }
  return server;
}
