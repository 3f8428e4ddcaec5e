import { malformed } from './command-line.js';
import { quote, StompError } from './errors.js';
import { type Frame, type OutgoingFrame, type OutgoingHeaders, VERSIONS, type Version } from './frame.js';
import { brokerError, type Redact, redactorFor } from './redaction.js';

/** Heart-beat intervals in milliseconds, from this side's point of view. 0 is off. */
export interface Heartbeat {
  /** Between the client's heart-beats. */
  send: number;
  /** Between the server's heart-beats. */
  receive: number;
}

/** What goes into the CONNECT frame. */
export interface HandshakeOptions {
  /** The user name. */
  login?: string;
  /** The password or token. */
  passcode?: string;
  /** The versions to offer. Default: all three. */
  versions?: readonly Version[];
  /** The `host` header; `null` omits it. Default `/`, as RabbitMQ refuses a DNS name here. */
  virtualHost?: string | null;
  /** The intervals to offer. Default 10,000 each way. */
  heartbeat?: Partial<Heartbeat>;
  /** Extra headers, such as a token. */
  connectHeaders?: OutgoingHeaders;
  /** Default `CONNECT`, which 1.0 servers need. */
  connectCommand?: 'CONNECT' | 'STOMP';
}

/** What the two sides agreed. */
export interface Agreement {
  /** The STOMP version in use. */
  version: Version;
  /** The agreed heart-beat intervals. */
  heartbeat: Heartbeat;
  /** The server's name and version, if it gave them. */
  server: string | undefined;
  /** The session id, if the server gave one. */
  session: string | undefined;
}

function offeredHeartbeat({ heartbeat }: HandshakeOptions): Heartbeat {
  return { send: heartbeat?.send ?? 10_000, receive: heartbeat?.receive ?? 10_000 };
}

/** The frame that opens a session. */
export function connectFrame(options: HandshakeOptions): OutgoingFrame & { headers: OutgoingHeaders } {
  const { send, receive } = offeredHeartbeat(options);
  const { connectHeaders = {}, versions = VERSIONS, virtualHost = connectHeaders.host ?? '/' } = options;
  return {
    command: options.connectCommand ?? 'CONNECT',
    headers: {
      ...connectHeaders,
      'accept-version': versions.join(),
      host: virtualHost ?? undefined,
      login: options.login ?? connectHeaders.login,
      passcode: options.passcode ?? connectHeaders.passcode,
      'heart-beat': `${send},${receive}`,
    },
  };
}

/** Each direction takes the larger figure, or is off if either side says 0. */
export function negotiateHeartbeat(ours: Heartbeat, theirHeader = '0,0'): Heartbeat {
  const figures = /^ *(\d+) *, *(\d+) *$/.exec(theirHeader);
  if (!figures) throw malformed(`heart-beat ${quote(theirHeader)} is not two numbers`);
  const agree = (a: number, b: number): number => (a && b ? Math.max(a, b) : 0);
  return { send: agree(ours.send, Number(figures[2])), receive: agree(ours.receive, Number(figures[1])) };
}

/**
 * Reads the server's first frame. Throws `CONNECT_REJECTED` for an ERROR, and `PARSE_ERROR` for
 * anything but a CONNECTED that fits the offer.
 */
export function negotiate(
  options: HandshakeOptions,
  first: Frame,
  redact: Redact = redactorFor(connectFrame(options).headers),
): Agreement {
  if (first.command === 'ERROR') {
    throw brokerError('CONNECT_REJECTED', 'The broker refused the connection', first, redact);
  }
  if (first.command !== 'CONNECTED') {
    throw new StompError('PARSE_ERROR', `The first frame was ${first.command}, not CONNECTED or ERROR`);
  }
  const { version: named = '1.0', server, session, 'heart-beat': beats } = first.headers;
  const version = (options.versions ?? VERSIONS).find((offered) => offered === named);
  if (!version)
    throw new StompError('PARSE_ERROR', `The server chose version ${quote(named)}, which was not offered`);
  // 1.0 has no heart-beats, but a server that answers with the header does keep to it.
  return { version, heartbeat: negotiateHeartbeat(offeredHeartbeat(options), beats), server, session };
}
