import { DEFAULT_RELAY, type RelayOptions, WIRES, type Wire } from '../brokers/wire.js';
import { toBytes, toText } from '../protocol/bytes.js';
import { DEFAULT_LIMITS, type Limits } from '../protocol/decoder.js';
import { encodeFrame } from '../protocol/encoder.js';
import { causedBy, StompError } from '../protocol/errors.js';
import { type Frame, type OutgoingFrame, VERSIONS } from '../protocol/frame.js';
import { connectFrame, type HandshakeOptions } from '../protocol/handshake.js';
import { maskHeaders, type Redact, redactorFor } from '../protocol/redaction.js';
import { type FullClock, fullClock } from '../support/clock.js';
import { guarded, ignore } from '../support/guarded.js';
import { createLog, type Log } from '../support/log.js';
import { withDefaults } from '../support/option-rules.js';
import { builtIn } from '../transport/built-in.js';
import { type Endpoint, invalidUrl, parseEndpoint, queryPairs } from '../transport/endpoint.js';
import type { Route } from '../transport/route.js';
import type { Transport } from '../transport/transport.js';
import { logFrame } from './frame-log.js';
import type { HeartbeatEvent, Listener, Mailbox, ToOwner } from './messages.js';
import type { NetworkOptions } from './options.js';
import { UnheardErrors } from './unheard-errors.js';

export const DEFAULT_BUFFERS = { inbound: 16 * 2 ** 20, outbound: 64 * 2 ** 20 };

/**
 * The validated options, with defaults filled in. All four actors read them, so they are a copy that is never
 * changed. They contain credentials, so they are passed to the actors inside a `Sealed`.
 */
export interface Settings {
  readonly listener: Listener;
  readonly owner: Mailbox<ToOwner>;
  /**
   * If this is set, heart-beat events are sent here directly. They bypass the statechart, whose state they do
   * not change. That saves a third of the CPU time of an idle client.
   */
  readonly heartbeatsTo: Mailbox<HeartbeatEvent> | undefined;
  readonly inspect: NetworkOptions['inspect'];
  readonly limits: Required<Limits>;
  readonly heartbeatAllowance: number | undefined;
  readonly crlf: boolean | undefined;
  readonly splitBytes: number | undefined;
  readonly endpoint: Endpoint;
  readonly transport: Transport;
  /** The versions and heart-beat intervals that CONNECT offers. */
  readonly handshake: HandshakeOptions;
  /** The encoded CONNECT frame, and a copy with masked credentials for logs and `onFrame`. */
  readonly connect: { readonly bytes: Uint8Array; readonly masked: OutgoingFrame };
  /** `wire` and `relay` are each `undefined` if they are to be detected from CONNECTED. */
  readonly wire: Wire | undefined;
  readonly relay: Required<RelayOptions> | false | undefined;
  readonly timeouts: Readonly<Record<'connect' | 'firstFrame' | 'frame' | 'send' | 'disconnect', number>>;
  readonly buffers: typeof DEFAULT_BUFFERS;
  readonly clock: FullClock;
  readonly log: Log;
  readonly redact: Redact;
  /** Reports an error that the user's code threw. */
  readonly report: (error: unknown) => void;
  /** Logs a frame and passes it to `onFrame`. Absent if neither `onFrame` nor frame logging is on. */
  readonly observe: ((frame: Frame | OutgoingFrame, direction: 'in' | 'out') => void) | undefined;
}

export function resolveSettings(options: NetworkOptions): Settings {
  const endpoint = parseEndpoint(
    options.url ?? (options.transport ? 'custom://transport' : ''),
    !!(options.transport ?? options.webSocket?.factory),
  );
  const offer = { ...options, ...credentialsIn(endpoint) };
  const { versions = VERSIONS, heartbeat } = offer;
  const onFrame = options.onFrame?.bind(options);
  const limits = withDefaults(DEFAULT_LIMITS, options.limits);
  const wire = options.broker && WIRES[options.broker];
  const connect = connectFrame(offer);
  const redact = redactorFor({
    ...options.webSocket?.headers,
    ...connect.headers,
    ...Object.fromEntries(queryPairs(endpoint.url.slice(endpoint.name.length + 1))),
    'secret query': endpoint.url.slice(endpoint.name.length + 1),
  });
  const log = createLog(options, { server: endpoint.name });
  const clock = fullClock(options.clock);
  const hasLogger = !!options.logger;
  let unheard: UnheardErrors | undefined;
  const logError = (error: unknown): void => {
    unheard ??= new UnheardErrors(log, hasLogger, clock);
    unheard.report(error, 'a listener threw', redact);
  };
  const report = options.onError ? guarded(options.onError, logError) : logError;

  return {
    listener: options.listener,
    owner: { send: ignore },
    heartbeatsTo: undefined,
    inspect: options.inspect,
    limits,
    heartbeatAllowance: options.heartbeatReceiveAllowance,
    crlf: options.crlf,
    splitBytes: options.webSocket?.splitBytes,
    endpoint,
    transport: options.transport ?? builtInTransport(options, endpoint, limits),
    handshake: { versions: [...versions], heartbeat: { send: heartbeat?.send, receive: heartbeat?.receive } },
    connect: {
      bytes: connectBytes(connect, wire),
      masked: { command: connect.command, headers: maskHeaders(connect.headers, redact) },
    },
    wire,
    relay: options.relay && relayPrefixes(options.relay),
    timeouts: {
      connect: options.connectTimeout ?? 10_000,
      firstFrame: options.firstFrameTimeout ?? 5000,
      frame: options.frameTimeout ?? 30_000,
      send: options.sendTimeout ?? 30_000,
      disconnect: options.disconnectTimeout ?? 5000,
    },
    buffers: withDefaults(DEFAULT_BUFFERS, options.buffers),
    clock,
    log,
    redact,
    report,
    observe:
      onFrame || log.command || log.header || log.body
        ? guarded((frame, direction) => {
            logFrame(log, redact, frame, direction);
            return onFrame?.(frame, direction);
          }, report)
        : undefined,
  };
}

function relayPrefixes(given: true | RelayOptions): Required<RelayOptions> {
  const { applicationPrefixes, userPrefix } = withDefaults(DEFAULT_RELAY, given === true ? {} : given);
  return { applicationPrefixes: [...applicationPrefixes], userPrefix };
}

export function credentialsIn({ login, passcode, virtualHost }: Endpoint): HandshakeOptions {
  return withDefaults({}, { login, passcode, virtualHost });
}

function connectBytes(connect: OutgoingFrame, wire: Wire | undefined): Uint8Array {
  try {
    const bytes = encodeFrame(connect);
    return wire?.unescapesConnect ? toBytes(toText(bytes).replaceAll('\\', '\\\\')) : bytes;
  } catch (error) {
    throw causedBy('INVALID_OPTION', 'The options cannot be sent in a CONNECT frame', error);
  }
}

function builtInTransport(
  options: NetworkOptions,
  endpoint: Endpoint,
  limits: Settings['limits'],
): Transport {
  const { tls, socket, webSocket = {}, versions = VERSIONS } = options;
  if (endpoint.kind === 'other' && !webSocket.factory) {
    throw invalidUrl('must begin with stomp://, stomps://, ws:// or wss://');
  }
  if (
    !builtIn.hasSockets &&
    (endpoint.kind === 'tcp' || tls || socket || webSocket.headers || webSocket.agent)
  ) {
    throw new StompError(
      'UNSUPPORTED',
      'A browser can use only ws:// and wss://, and none of the options tls, socket, webSocket.headers and webSocket.agent',
    );
  }
  const { bodyBytes, headerBytes } = limits;
  const protocols =
    webSocket.protocols ??
    [...new Set(versions)]
      .map((v) => `v${v.replace('.', '')}.stomp`)
      .sort()
      .reverse();
  // Two more bytes: the NUL, and the line end that brokers add.
  const maxFrameBytes = bodyBytes + headerBytes + 2;
  const route: Route = {
    endpoint,
    tls: tls && { ...tls },
    socket: socket && { ...socket },
    webSocket: { ...webSocket, headers: { ...webSocket.headers }, protocols: [...protocols] },
    maxFrameBytes,
  };
  return (dial) => builtIn.dial(dial, route);
}
