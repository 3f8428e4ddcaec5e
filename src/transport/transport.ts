/**
 * Carries bytes to and from a server. It is called once for each connection attempt, and may fail
 * by throwing, by rejecting or through {@link Dial.closed}.
 */
export type Transport = (dial: Dial) => void | Promise<void>;

/** One connection attempt, as a {@link Transport} sees it. */
export interface Dial {
  /** The server's URL, without credentials. */
  readonly url: string;
  /** Aborts when the connection is over for any reason. Release the socket then. */
  readonly signal: AbortSignal;
  /** Call once, when bytes can be written. */
  opened(link: Link): void;
  /**
   * Hands over received bytes for good: delivered bodies are views of them. `giveBack` may be
   * called to say that nothing refers to the chunk after all, so that its memory can be reused.
   */
  received(chunk: Uint8Array, giveBack?: () => void): void;
  /** Reports the end: an error for a failure, and nothing or a remark for an orderly close. */
  closed(cause?: Error | string): void;
}

/** An open connection of a {@link Transport}. */
export interface Link {
  /**
   * Sends the pieces in order, and calls `done` when it needs them no more: their memory is reused.
   * A slow write may call `progress` to hold off `sendTimeout`.
   */
  write(pieces: Uint8Array[], done: () => void, progress: () => void): void;
  /** Stops `received` calls. Without it, a listener that falls too far behind is disconnected. */
  pause?(): void;
  /** Ends a pause. */
  resume?(): void;
  /** @internal The connection is about to be left with answers still on their way. */
  readonly linger?: () => void;
  /** Each piece travels as a message of its own, so it should be one frame. */
  readonly framed?: boolean;
  /** Only valid UTF-8 can be carried. */
  readonly textOnly?: boolean;
  /** The other end, for `client.info.peer`. */
  readonly peer?: Peer;
}

/** The other end of a connection, as far as the transport can see it. */
export interface Peer {
  /** Its IP address. */
  readonly address?: string;
  /** Its port. */
  readonly port?: number;
  /** The server's certificate, in the form of Node's `getPeerCertificate()`. */
  readonly certificate?: object;
}

/** Options for Node's `tls.connect`. The chain and the name are verified unless you say otherwise. */
export interface TlsOptions {
  /** The authorities to trust, in PEM. Default: Node's own. */
  ca?: string | Uint8Array | (string | Uint8Array)[];
  /** The client's certificate, in PEM. */
  cert?: string | Uint8Array;
  /** Its private key, in PEM. */
  key?: string | Uint8Array;
  /** The passphrase of `key`. */
  passphrase?: string;
  /** The cipher suites to offer. */
  ciphers?: string;
  /** The name to send and to verify. Default: the server's host name. */
  servername?: string;
  /** `false` accepts any certificate. Default `true`. */
  rejectUnauthorized?: boolean;
  [option: string]: unknown;
}

/** Options for Node's `net.connect`, such as `family`, `localAddress` or `lookup`. */
export interface SocketOptions {
  /** Default `true`. */
  noDelay?: boolean;
  /** Default `true`. */
  keepAlive?: boolean;
  /** Default 30,000. */
  keepAliveInitialDelay?: number;
  [option: string]: unknown;
}

/** The part of the standard WebSocket that is needed. SockJS has it too. */
export interface WebSocketLike {
  /** 1 when it is open. */
  readonly readyState: number;
  /** Bytes that it has yet to send. */
  readonly bufferedAmount?: number;
  /** Absent if it carries only text. */
  binaryType?: string;
  /** Sends one message. */
  send(data: never): void;
  /** Closes it. */
  close(): void;
  /** Without it, `onopen`, `onmessage`, `onerror` and `onclose` are set. */
  addEventListener?(type: string, listener: (event: unknown) => void): void;
}

/** Options for `ws://` and `wss://`. */
export interface WebSocketOptions {
  /** Makes the socket for each attempt, for SockJS or a WebSocket of your own. */
  factory?(url: string, protocols: string[]): WebSocketLike | Promise<WebSocketLike>;
  /** Headers of the HTTP handshake. Node only. */
  headers?: Readonly<Record<string, string>>;
  /** An HTTP agent for the handshake, such as one for a proxy. Node only. */
  agent?: object;
  /** The subprotocols to offer. Default: one for each of `versions`. */
  protocols?: readonly string[];
  /** Send only binary messages. Default: text whenever the bytes are valid UTF-8. */
  binary?: boolean;
  /** Split frames into messages of at most this size; 0 never splits. Default: what the broker needs. */
  splitBytes?: number;
  /** Put back the NUL that React Native cuts off a text message. Needs one frame a message. Default: on there. */
  restoreNul?: boolean;
}
