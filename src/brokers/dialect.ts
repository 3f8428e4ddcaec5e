import type { Frame, OutgoingFrame, OutgoingHeaders, Version } from '../protocol/frame.js';

/** The dialects. `plain` is the specification and nothing more. */
export type BrokerName = 'rabbitmq' | 'activemq' | 'artemis' | 'spring' | 'embedded' | 'plain';

/** A durable topic subscription. Its name on the broker is stored data: it must never change. */
export interface Durable {
  readonly name: string;
  readonly destination: string;
  readonly clientId: string | undefined;
}

/** How frames and heart-beats travel. */
export interface WireRules {
  /** The escapes that it really writes and reads, where those are not the agreed version's. */
  writesEscapes?(agreed: Version): Version;
  readsEscapes?(agreed: Version): Version;
  /** It undoes escapes in CONNECT too. */
  readonly unescapesConnect?: boolean;
  /** It drops a connection that is silent for long, even with heart-beats off. Beat this often. */
  readonly idleBeatInterval?: number;
  /** The largest WebSocket message that it takes. */
  readonly webSocketMessageBytes?: number;
  /** It ignores binary WebSocket messages. */
  readonly webSocketTextOnly?: boolean;
}

/** What a destination's name means. */
export interface DestinationRules {
  /** Headers that tell a queue from a topic. */
  routing?(command: 'SEND' | 'SUBSCRIBE', destination: string): OutgoingHeaders | undefined;
  /** Whether each subscriber gets its own copy, and nothing is kept for an absent one. */
  isTopic(destination: string): boolean;
}

/** What a message can carry. */
export interface MessageRules {
  readonly priority?: boolean;
  ttl?(milliseconds: number): OutgoingHeaders;
  delay?(milliseconds: number): OutgoingHeaders;
  /** A SEND without `content-length` becomes a JMS text message. */
  readonly jmsTypes?: boolean;
  /** The content type that a body needs to stay binary. */
  readonly binaryContentType?: string;
  /** Headers that it adds on delivery, and that a copy of a message must not carry. */
  readonly deliveryHeaders?: RegExp;
}

/** What a SUBSCRIBE can ask for. */
export interface SubscriptionRules {
  readonly selectors?: boolean;
  prefetch?(messages: number): OutgoingHeaders;
  /** The size of the prefetch window, where it is counted in bytes. */
  prefetchBytes?(messages: number): number;
  readonly durable?: {
    readonly needsClientId: boolean;
    headers(durable: Durable): OutgoingHeaders;
    /** The frames that delete a detached subscription, if one UNSUBSCRIBE with `headers` does not. */
    deletion?(id: string, durable: Durable): OutgoingFrame[];
  };
}

/** What ACK and NACK do. */
export interface AckRules {
  readonly nack: boolean;
  /** `client` mode acknowledges across subscriptions, so it must not be used on the wire. */
  readonly scopeIsConnection?: boolean;
  /** Unacknowledged messages stay with the connection after UNSUBSCRIBE, unless they are NACKed. */
  readonly keepsUnacknowledged?: boolean;
}

/** How replies find their way back. */
export interface ReplyRules {
  /** A destination that only this connection reads. */
  queue?(unique: string): string;
  /** It subscribes to the reply queue by itself, with the destination as the id. */
  readonly subscribesByItself?: boolean;
}

/** How to read its ERROR frames. */
export interface ErrorRules {
  /** For an ERROR without `receipt-id`: tells which sent frames its text describes. */
  matchRefused?(text: string): ((frame: OutgoingFrame) => boolean) | undefined;
  /** The text of an ERROR that is no fault: it follows from a race that the client expects. */
  readonly expected?: RegExp;
  /** An ERROR that refuses a frame always names its receipt. */
  readonly namesReceipts?: boolean;
  /** The text of an ERROR that refuses the credentials. */
  readonly loginRefused?: RegExp;
}

/**
 * All that differs between brokers, by subject. Where a member maps a feature to headers, its
 * absence means that the broker lacks the feature.
 */
export interface Dialect {
  readonly name: BrokerName;
  recognises(connected: Frame, overWebSocket: boolean): boolean;
  /** It answers `receipt`, and acts on ACK. */
  readonly reliable: boolean;
  /**
   * `atomic`: sends and acks commit together. `sendsOnly`: an ACK ignores its transaction.
   * `replayed`: it stores the frames and performs them after COMMIT, and only then confirms sends.
   */
  readonly transactions?: 'atomic' | 'sendsOnly' | 'replayed';
  readonly wire: WireRules;
  readonly destinations: DestinationRules;
  readonly messages: MessageRules;
  readonly subscriptions: SubscriptionRules;
  readonly acks: AckRules;
  readonly replies: ReplyRules;
  readonly errors: ErrorRules;
}
