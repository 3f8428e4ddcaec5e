import type { Frame, FrameHeaders, Version } from '../protocol/frame.js';

// The part of each dialect that a Network needs. It is apart from the brokers' own files so that a
// bundle with only `spawnNetwork` leaves those out.

/** The dialects. `plain` is the specification and nothing more. */
export type BrokerName = 'rabbitmq' | 'activemq' | 'artemis' | 'spring' | 'embedded' | 'plain';

/** Spring's broker relay, which passes frames on to a real broker. */
export interface RelayOptions {
  /** Destinations that go to the application's controllers, not to the broker. Default `['/app']`. */
  applicationPrefixes?: readonly string[];
  /** Destinations that Spring turns into one for each session of a user. Default `/user`. */
  userPrefix?: string;
}

export const DEFAULT_RELAY: Required<RelayOptions> = { applicationPrefixes: ['/app'], userPrefix: '/user' };

/** How a server's frames and heart-beats travel. */
export interface Wire {
  readonly name: BrokerName;
  recognises(connected: FrameHeaders, overWebSocket: boolean): boolean;
  /** Set if Spring's relay is in front of it. */
  readonly relay?: Required<RelayOptions>;
  /** The escapes that it really writes and reads, where those are not the agreed version's. */
  writesEscapes?(agreed: Version): Version;
  readsEscapes?(agreed: Version): Version;
  /** It undoes escapes in CONNECT too. */
  readonly unescapesConnect?: boolean;
  /** A connection that is silent for long is dropped, even with heart-beats off. Beat this often. */
  readonly idleBeatInterval?: number;
  /** It puts a line feed after each frame on a WebSocket, which Spring's relay in front of it does not. */
  readonly lineFeedAfterFrames?: boolean;
  /** The text of an ERROR that is about the server itself, and refuses no frame. */
  readonly outage?: RegExp;
  /** The likely cause of a WebSocket close code. */
  explainClose?(code: number): string | undefined;
  /** The largest WebSocket message that it takes. */
  readonly webSocketMessageBytes?: number;
  /** It ignores binary WebSocket messages. */
  readonly webSocketTextOnly?: boolean;
}

/** In the order in which they are tried: the last recognises anything. */
export const WIRES: Record<BrokerName, Wire> = {
  rabbitmq: {
    name: 'rabbitmq',
    // `stomp.hide_server_info` leaves `server` out, but its session ids have a shape of their own.
    recognises: ({ server, session = '' }) =>
      server ? server.startsWith('RabbitMQ/') : /^session-[\w-]{22}$/.test(session),
    writesEscapes: () => '1.2',
    readsEscapes: () => '1.2',
    unescapesConnect: true,
    lineFeedAfterFrames: true,
    explainClose: (code) =>
      code === 1006 || code === 1007
        ? 'if a body is not UTF-8, RabbitMQ needs web_stomp.ws_frame = binary'
        : undefined,
  },
  activemq: {
    name: 'activemq',
    recognises: ({ server = '' }) => server.startsWith('ActiveMQ/'),
    readsEscapes: (agreed) => (agreed === '1.0' ? '1.1' : agreed),
    unescapesConnect: true,
    webSocketTextOnly: true,
  },
  artemis: {
    name: 'artemis',
    // On 1.0 it leaves `server` out, but its session ids have a shape of their own.
    recognises: ({ server, session = '' }) =>
      server ? server.startsWith('ActiveMQ-Artemis/') : /^[\da-f]{8}$/.test(session),
    writesEscapes: (agreed) => (agreed === '1.1' ? '1.2' : agreed),
    lineFeedAfterFrames: true,
    idleBeatInterval: 20_000,
    webSocketMessageBytes: 65_536,
  },
  embedded: { name: 'embedded', recognises: ({ server }) => server === 'stomp-actors' },
  spring: {
    name: 'spring',
    recognises: ({ server, session }, overWebSocket) => overWebSocket && !server && !session,
    writesEscapes: () => '1.2',
    readsEscapes: () => '1.2',
    outage:
      /^(Session closed|Connection to broker closed|Broker not available|Transport failure|Failed to (connect|forward))/i,
    // Stock Spring turns heart-beats off, and a proxy in front of it would cut an idle connection.
    idleBeatInterval: 20_000,
    // Tomcat's buffer for a binary message.
    webSocketMessageBytes: 8192,
  },
  plain: { name: 'plain', recognises: () => true },
};

/** Advice for a refusal of CONNECT whose own words give none. It comes before the server has named itself. */
export function explainRefusal(text: string): string | undefined {
  return /clientInboundChannel/.test(text)
    ? 'an interceptor of Spring threw: check the token, or with a cookie session the CSRF header'
    : undefined;
}

/** Only Spring names the user, and only Spring leaves out the line feed that this broker puts after a frame. */
export function showsRelay(wire: Wire, { headers }: Frame, endsAtNul: boolean): boolean {
  return !!wire.lineFeedAfterFrames && (endsAtNul || headers['user-name'] !== undefined);
}

export function detectWire({ headers }: Frame, overWebSocket: boolean): Wire {
  return Object.values(WIRES).find((wire) => wire.recognises(headers, overWebSocket)) as Wire;
}

/** Spring reads each frame and writes it anew, so nothing of the broker's own wire shows through. */
export function relayedWire({ name }: Wire, relay: Required<RelayOptions>): Wire {
  return { ...WIRES.spring, name, relay };
}
