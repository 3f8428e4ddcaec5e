import type { InspectionEvent } from 'xstate';
import { type BrokerName, type RelayOptions, WIRES } from '../brokers/wire.js';
import type { Limits } from '../protocol/decoder.js';
import { type Frame, type OutgoingFrame, VERSIONS } from '../protocol/frame.js';
import type { HandshakeOptions } from '../protocol/handshake.js';
import type { Clock } from '../support/clock.js';
import { DEBUG_CATEGORIES, type DebugCategory } from '../support/log.js';
import {
  atLeast,
  callback,
  either,
  flag,
  having,
  listOf,
  object,
  oneOf,
  type Rule,
  type Rules,
  shape,
  text,
  whole,
  word,
} from '../support/option-rules.js';
import type { Logger } from '../support/platform-contract.js';
import { isUrlObject } from '../transport/endpoint.js';
import type { SocketOptions, TlsOptions, Transport, WebSocketOptions } from '../transport/transport.js';
import type { Listener } from './messages.js';

/** The options that may differ from one server to the next. */
export interface ServerOptions
  extends Pick<HandshakeOptions, 'login' | 'passcode' | 'virtualHost' | 'connectHeaders'> {
  /**
   * A `stomp://`, `stomps://`, `ws://`, `wss://` or `https://` URL, `host:port`, or in a browser a path
   * relative to the page. Credentials and a virtual host in the URL override the options.
   */
  url?: string;
  /** For `stomps://` and `wss://`. Node only. */
  tls?: TlsOptions;
  /** TCP settings. Node only. */
  socket?: SocketOptions;
  /** For `ws://` and `wss://`. */
  webSocket?: WebSocketOptions;
  /** Your own way to reach the server, in place of the built-in ones. */
  transport?: Transport;
  /** The broker whose dialect of STOMP to use. Default: detected from the CONNECTED frame. */
  broker?: BrokerName;
  /**
   * Whether the server is Spring's broker relay. Pass an object to say that it is, and to set its destination
   * prefixes. Default: the relay is detected in front of RabbitMQ and Artemis, but not in front of ActiveMQ
   * Classic.
   */
  relay?: boolean | RelayOptions;
}

/** The options of a connection, for `spawnNetwork()` and `connect()` alike. Times are milliseconds. */
export interface ConnectionOptions extends ServerOptions, HandshakeOptions {
  /** The time allowed from the DNS lookup until the transport is open. Default 10,000. */
  connectTimeout?: number;
  /** The time allowed from sending CONNECT until all of CONNECTED has arrived. Default 5,000. */
  firstFrameTimeout?: number;
  /**
   * How much longer than the agreed heart-beat interval the server may stay silent before the connection is
   * dropped. Default 1.5 × that interval.
   */
  heartbeatReceiveAllowance?: number;
  /** How long a half-received frame may make no progress. Default 30,000. */
  frameTimeout?: number;
  /** How long a blocked write may make no progress. Default 30,000. */
  sendTimeout?: number;
  /** How long to wait for the receipt for DISCONNECT. Default 5,000. */
  disconnectTimeout?: number;
  /** Size limits for each received frame. */
  limits?: Limits;
  /** Limits on memory, in bytes. */
  buffers?: {
    /** Reading from the socket pauses when more than this waits to be handled. Default 16 MiB. */
    inbound?: number;
    /** A send fails with `BUFFER_FULL` when this much is unsent or unconfirmed. Default 64 MiB. */
    outbound?: number;
  };
  /** End lines with CRLF once 1.2 is agreed. Default `false`. */
  crlf?: boolean;
  /** A pino logger. Without it or `debug`, only errors that nobody listens for are printed. */
  logger?: Logger;
  /** What to log at debug level. Default: the `STOMP_DEBUG` environment variable. */
  debug?: DebugCategory | readonly DebugCategory[];
  /** Sees every frame in both directions, with the credentials in CONNECT masked. */
  onFrame?(frame: Frame | OutgoingFrame, direction: 'in' | 'out'): void;
  /** An xstate inspector. */
  inspect?(event: InspectionEvent): void;
  /** Replaces real time, for tests. */
  clock?: Clock;
}

/** The options of `spawnNetwork()`. */
export interface NetworkOptions extends ConnectionOptions {
  /** Gets batches of frames, and then one `disconnect`. */
  listener: Listener;
  /** Gets what `listener` or `onFrame` threw. Default: it goes to the `logger`, or else to the console. */
  onError?(error: unknown): void;
}

export const urlRule: Rule = (value, name) => !isUrlObject(value) && word(value, name);

export const SERVER_RULES: Rules<ServerOptions> = {
  url: urlRule,
  login: text,
  passcode: text,
  virtualHost: either(text, oneOf(null)),
  connectHeaders: object,
  tls: object,
  socket: object,
  webSocket: shape({
    factory: callback,
    headers: object,
    agent: object,
    protocols: listOf(word),
    binary: flag,
    splitBytes: either(whole(4), oneOf(0)),
    restoreNul: flag,
  } satisfies Rules<WebSocketOptions>),
  transport: callback,
  relay: either(
    flag,
    shape({ applicationPrefixes: listOf(word), userPrefix: word } satisfies Rules<RelayOptions>),
  ),
  broker: oneOf(...Object.keys(WIRES)),
};

const category = oneOf(...DEBUG_CATEGORIES);

export const CONNECTION_RULES: Rules<ConnectionOptions> = {
  ...SERVER_RULES,
  versions: listOf(oneOf(...VERSIONS), 1),
  heartbeat: shape({ send: whole(0), receive: whole(0) }),
  connectCommand: oneOf('CONNECT', 'STOMP'),
  connectTimeout: atLeast(1),
  firstFrameTimeout: atLeast(1),
  heartbeatReceiveAllowance: atLeast(0),
  frameTimeout: atLeast(1),
  sendTimeout: atLeast(1),
  disconnectTimeout: atLeast(0),
  limits: shape({ bodyBytes: whole(0), headerBytes: whole(1), headerCount: whole(1) }),
  buffers: shape({ inbound: atLeast(1), outbound: atLeast(1) }),
  crlf: flag,
  logger: having('error', 'a pino logger'),
  debug: either(category, listOf(category)),
  onFrame: callback,
  inspect: callback,
  clock: having('setTimeout', 'a clock'),
};

export const NETWORK_RULES: Rules<NetworkOptions> = {
  ...CONNECTION_RULES,
  listener: either(callback, having('send', 'an actor')),
  onError: callback,
};
