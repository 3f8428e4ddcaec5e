import type { Frame, FrameHeaders, OutgoingFrame, OutgoingHeaders, Version } from '../protocol/frame.js';
import type { BrokerName, RelayOptions } from './wire.js';

/** A durable topic subscription. Its name on the broker is stored data: it must never change. */
export interface Durable {
  readonly name: string;
  readonly destination: string;
  readonly clientId: string | undefined;
}

/** Callers treat `unknown` as whichever answer cannot lose a message. */
export type Answer = 'yes' | 'no' | 'unknown';

/** All that is known of where a message came from. */
export interface Source {
  /** The headers of SUBSCRIBE. */
  readonly subscription: OutgoingHeaders & { readonly destination: string };
  /** The headers of the message; none if the question is about the whole subscription. */
  readonly message: FrameHeaders;
}

/** What a destination's name means. */
export interface DestinationRules {
  /** Headers that tell a queue from a topic. */
  routing?(command: 'SEND' | 'SUBSCRIBE', destination: string): OutgoingHeaders | undefined;
  /** The name of a queue is never a pattern or a list. */
  readonly noWildcards?: boolean;
  /** How another connection sends to a destination that this one subscribes to, if not by the same name. */
  shared?(destination: string): string | undefined;
  /** Whether a copy that is sent back to the source reaches every subscriber. */
  fansOut(source: Source): Answer;
}

/** What a message can carry. */
export interface MessageRules {
  readonly priority?: boolean;
  ttl?(milliseconds: number): OutgoingHeaders;
  delay?(milliseconds: number): OutgoingHeaders;
  /** A SEND without `content-length` becomes a JMS text message. */
  readonly jmsTypes?: boolean;
  /** The JMS group of a received message, if that is not just what its headers show. */
  groupOf?(message: FrameHeaders): string | undefined;
  /**
   * For a broker that hides `JMSXGroupID` from STOMP consumers. Returns the headers that put a message in the
   * group and also let a consumer see the group.
   */
  showGroup?(group: OutgoingHeaders[string]): OutgoingHeaders;
  /** The content type that a body needs to stay binary. */
  readonly binaryContentType?: string;
  /** Whether it would deliver a body of any other type to a subscriber as text. */
  mangles?(destination: string): boolean;
  /** Whether a header describes one delivery, so that a copy of the message must not carry it. */
  describesDelivery?(name: string, value: string): boolean;
  /** Whether headers show by their values that this broker delivered them. */
  bearsMark?(headers: OutgoingHeaders): boolean;
  /** Whether a header tells the broker what to do with one SEND, and is delivered all the same. */
  isInstruction?(name: string, message: FrameHeaders): boolean;
  /** The delivery headers and instructions that a copy keeps if it goes back to the same queue. */
  readonly keptOnRequeue?: readonly string[];
  /** The JMS type of a received message. `unknown` may be a map or an object, whose content STOMP does not show. */
  typeOf?(message: Frame): 'text' | 'bytes' | 'unknown';
}

/** How much a broker sends ahead of acks. With `bytes`, that is the bound and `messages` an estimate. */
export interface PrefetchWindow {
  readonly messages: number;
  readonly bytes?: number;
}

/** The narrow view of a connection that a broker's own procedure gets. Each wait has a deadline. */
export interface Channel {
  readonly version: Version;
  /** Writes a frame, and resolves on its receipt. */
  request(frame: OutgoingFrame): Promise<void>;
  /** Has the broker deal with each step before the next, and resolves when it has dealt with the last. */
  inOrder(steps: readonly (readonly OutgoingFrame[])[]): Promise<void>;
  /** Resolves when the broker has dealt with all that was written. */
  roundTrip(): Promise<void>;
  /** Takes a subscription's messages, until the returned function is called. */
  intercept(subscription: string, take: (message: FrameHeaders) => void): () => void;
}

/** How to go on reading a stream. A position is a set of SUBSCRIBE headers. */
export interface StreamRules {
  /** The position at the time of a SUBSCRIBE, if that asked only for the new messages of a stream. */
  start(subscription: OutgoingHeaders, time: number): OutgoingHeaders | undefined;
  /** The position of the first unfinished message, or else the one after the last, if they came from a stream. */
  resume(
    subscription: Source['subscription'],
    unfinished: FrameHeaders | undefined,
    last: FrameHeaders,
  ): OutgoingHeaders | undefined;
  /** Whether it is a stream, or may be one where a NACK would end the connection. */
  refusesNack(source: Source, server: string | undefined): boolean;
}

/** What a SUBSCRIBE can ask for. */
export interface SubscriptionRules {
  /** Whether an unacknowledged message comes again after its connection has ended. */
  redelivers(source: Source): Answer;
  /** After it has cancelled a subscription: a destination for the same queue that would not create it again. */
  existing?(subscription: Source['subscription']): string | undefined;
  readonly streams?: StreamRules;
  /** Ends a subscription, where a plain UNSUBSCRIBE would keep its unsettled messages from other consumers. */
  giveBack?(
    channel: Channel,
    subscription: Source['subscription'],
    unsettled: readonly FrameHeaders[],
  ): Promise<void>;
  /** Whether the broker may hand this subscription's queue, in order, to a standby consumer once the connection ends. */
  mayHaveStandby?(subscription: Source['subscription']): boolean;
  readonly selectors?: boolean;
  prefetch?(messages: number): OutgoingHeaders;
  /** What a value of the `prefetch` header means, if it is no number of messages. */
  window?(value: number): PrefetchWindow;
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
  /** A plain NACK never brings the message back. */
  readonly nackRejects?: boolean;
  /** It refuses a NACK that is part of a transaction. */
  readonly nackOutsideTransactions?: boolean;
  /** The NACK headers that make it deliver the message again. */
  readonly requeue?: OutgoingHeaders;
  /** The NACK headers that leave the message to its own dead-lettering. */
  readonly reject?: OutgoingHeaders;
  /** Whether it is sure to keep this message, in its own dead-letter queue, if that is rejected. */
  keepsRejected?(message: FrameHeaders): boolean;
  /** On STOMP 1.2, a message without an `ack` header is acknowledged by its `message-id`. Otherwise it needs no ACK. */
  readonly byMessageId?: boolean;
  /** It must not be sent UNSUBSCRIBE. */
  readonly noUnsubscribe?: boolean;
  /** It counts no deliveries, so DISCONNECT does all that UNSUBSCRIBE would. */
  readonly disconnectSuffices?: boolean;
  /** For an ERROR that stands in for a message: that message's headers, as far as a NACK needs them. */
  undelivered?(
    text: string,
    previous: FrameHeaders | undefined,
    session: string | undefined,
  ): FrameHeaders | undefined;
}

/** Somewhere to receive replies. */
export interface ReplyQueue {
  /** Follows the broker's words if it refuses the queue. */
  readonly advice?: string;
  /** The `reply-to` header of a request, and any others that it needs. */
  readonly replyTo: string;
  readonly headers?: OutgoingHeaders;
  /** The id of a subscription that the broker makes by itself. */
  readonly implicitId?: string;
  /** The headers of each SUBSCRIBE that it needs. */
  readonly subscriptions: readonly (OutgoingHeaders & { readonly destination: string })[];
}

/** Where a reply goes. */
export interface ReplyRoute {
  readonly destination: string;
  readonly headers: OutgoingHeaders;
  /** Send the reply to the unchanged `reply-to` as well, because the requester may be listening there. */
  readonly alsoToReplyTo: boolean;
}

/** How replies find their way back. */
export interface ReplyRules {
  /** A temporary queue for all requests of a connection, whose correlation ids begin with `idPrefix`. */
  shared?(unique: string, idPrefix: string): ReplyQueue;
  /** A temporary queue for one request. Default: the same kind. */
  single?(unique: string): ReplyQueue;
  /** A destination that the user chose, if a plain SUBSCRIBE to it will not do. */
  named?(destination: string): ReplyQueue | undefined;
  /** A header that names the place for replies ahead of `reply-to`. */
  readonly replyToHeader?: string;
  /** Where to send a reply, if not to `reply-to` as it stands. `ours`: it is sure to come from `request()`. */
  route?(replyTo: string, request: FrameHeaders, ours: boolean): ReplyRoute | undefined;
  /** The text of an ERROR that refuses a reply because its temporary destination is gone. Others drop such a reply. */
  readonly gone?: RegExp;
  /** The header with the id that the sender knows a message by, where that is not `message-id`. */
  readonly senderId?: string;
}

/** An argument of an existing queue, which the frames for that queue must repeat as a header. */
export interface QueueArgument {
  /** The names of the queue. */
  readonly destinations: readonly string[];
  readonly name: string;
  /** Absent if the queue has no such argument. */
  readonly value: string | undefined;
}

/** How to read its ERROR frames. */
export interface ErrorRules {
  /** For an ERROR without `receipt-id`: tells which sent frames its text describes. */
  matchRefused?(text: string): ((frame: OutgoingFrame) => boolean) | undefined;
  /** For a refusal that names an argument of the queue. */
  queueArgument?(text: string): QueueArgument | undefined;
  /** The text of an ERROR that is no fault: it follows from a race that the client expects. */
  readonly expected?: RegExp;
  /** Whether the connection goes on after this ERROR. */
  survives(error: Frame): Answer;
  /** Whether the refusal of a SUBSCRIBE that it once accepted is likely to pass. Default: by the usual words. */
  passes?(text: string): boolean;
  /** The text of an ERROR that is about the server itself, and refuses no frame. */
  readonly outage?: RegExp;
  /** The text of an ERROR that ends a subscription without saying which. */
  readonly endsSomeSubscription?: RegExp;
  /** It may refuse a frame by closing without an ERROR. */
  readonly silentClose?: {
    /** What may be wrong with such a SEND. Default: its size. */
    causes?(bodyBytes: number, headers: OutgoingHeaders): (string | false)[];
    /** It is not known which frames it refuses like that, so any might be. */
    readonly anyFrame?: boolean;
    /** Whether, with its stock settings, it would refuse this SEND like that. */
    likely?(bodyBytes: number, headers: OutgoingHeaders | undefined): boolean;
  };
  /** It denies a SUBSCRIBE with an ERROR that names nothing, and that may overtake the receipts of earlier ones. */
  readonly deniesBlindly?: boolean;
  /** An ERROR that refuses a frame always names its receipt. */
  readonly namesReceipts?: boolean;
  /** The text of an ERROR that refuses the credentials. */
  readonly loginRefused?: RegExp;
}

/**
 * What differs between brokers above the wire (see `wire.ts`), by subject. Where a member maps a feature to headers, its
 * absence means that the broker lacks the feature.
 */
export interface Dialect {
  readonly name: BrokerName;
  /** Over TCP it holds a small frame back until the one before is acknowledged (Nagle's algorithm). */
  readonly delaysSmallFrames?: boolean;
  /** It runs on this machine, so a link to it cannot die unnoticed. */
  readonly isLocal?: boolean;
  /** It answers `receipt`, and acts on ACK. */
  readonly reliable: boolean;
  /**
   * `atomic`: sends and acks commit together. `sendsOnly`: an ACK ignores its transaction.
   * `replayed`: it stores the frames and performs them after COMMIT, and only then confirms sends.
   */
  readonly transactions?: 'atomic' | 'sendsOnly' | 'replayed';
  /** Some of its versions allow no more open transactions than this. */
  readonly mostTransactions?: number;
  /** Set behind Spring's relay, which may reorder frames in both directions. */
  readonly relay?: {
    readonly prefixes: Required<RelayOptions>;
    /** The dialect of whoever gets a frame: the broker, or the application. */
    dialectFor(command: string, destination: string): Dialect;
  };
  readonly destinations: DestinationRules;
  readonly messages: MessageRules;
  readonly subscriptions: SubscriptionRules;
  readonly acks: AckRules;
  readonly replies: ReplyRules;
  readonly errors: ErrorRules;
}
