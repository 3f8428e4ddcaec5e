/** The versions that the client speaks. */
export const VERSIONS = ['1.0', '1.1', '1.2'] as const;

/** A version of the STOMP protocol. */
export type Version = (typeof VERSIONS)[number];

const SERVER_COMMANDS = ['MESSAGE', 'RECEIPT', 'ERROR', 'CONNECTED'] as const;

/** What a client may send once it is connected. */
const SESSION_COMMANDS = [
  'SEND',
  'ACK',
  'NACK',
  'SUBSCRIBE',
  'UNSUBSCRIBE',
  'BEGIN',
  'COMMIT',
  'ABORT',
  'DISCONNECT',
] as const;

/** Every STOMP command. */
export const COMMANDS = [...SERVER_COMMANDS, ...SESSION_COMMANDS, 'CONNECT', 'STOMP'] as const;

/** One of the 15 STOMP commands. */
export type Command = (typeof COMMANDS)[number];

/** How messages of a subscription are acknowledged. `client` is cumulative. */
export type AckMode = 'auto' | 'client' | 'client-individual';

/** Received headers. The object inherits nothing, so every name is plain data. */
export type FrameHeaders = Readonly<Record<string, string | undefined>>;

/** A frame as it was received. */
export interface Frame {
  /** The frame's command. */
  readonly command: Command;
  /** The first value of each name. */
  readonly headers: FrameHeaders;
  /** Never decoded unasked, and never overwritten. */
  readonly body: Uint8Array;
  /** The later values of repeated names, in wire order. Absent if no name was repeated. */
  readonly repeatedHeaders?: readonly (readonly [name: string, value: string])[];
}

/** Headers to send. A list repeats the header, and `null` or `undefined` leaves it out. */
export type OutgoingHeaders = Readonly<
  Record<string, string | number | boolean | readonly (string | number | boolean)[] | null | undefined>
>;

export type WritableHeaders = Record<string, OutgoingHeaders[string]>;

/** A body to send. A string goes as UTF-8. */
export type Body = string | Uint8Array;

/** A frame to send. The encoder writes `content-length` itself and ignores one in `headers`. */
export interface OutgoingFrame {
  /** The frame's command. */
  readonly command: Command;
  /** Its headers, unescaped. */
  readonly headers?: OutgoingHeaders;
  /** Only SEND, MESSAGE and ERROR may have one. */
  readonly body?: Body;
  /** `false` leaves `content-length` out, which JMS brokers read as "text message". */
  readonly contentLength?: boolean;
}

/** Every value of a header in wire order, repeats included. Takes a frame or a message. */
export function headerValues(frame: Pick<Frame, 'headers' | 'repeatedHeaders'>, name: string): string[] {
  const first = frame.headers[name];
  const repeats = frame.repeatedHeaders?.filter((header) => header[0] === name) ?? [];
  return first === undefined ? [] : [first, ...repeats.map((header) => header[1])];
}

/** Frames that travel before a version is agreed, and so are never escaped. */
export function isHandshake(command: Command): boolean {
  return command === 'CONNECTED' || command === 'CONNECT' || command === 'STOMP';
}

export function isSessionCommand(command: Command): boolean {
  return (SESSION_COMMANDS as readonly Command[]).includes(command);
}

// Unlike Object.create(null), instances of a class keep V8's fast property layout.
class HeaderRecord {}
Object.setPrototypeOf(HeaderRecord.prototype, null);
Reflect.deleteProperty(HeaderRecord.prototype, 'constructor');

/** An empty object on which `__proto__` and `constructor` are ordinary keys. */
export function createHeaders<Value = string>(): Record<string, Value | undefined> {
  return new HeaderRecord() as Record<string, Value | undefined>;
}

/** The same frame, with headers of its own. */
export function copyOf({ command, headers, body, contentLength }: OutgoingFrame): OutgoingFrame {
  // Adding a name to a spread copy is several times slower in V8.
  return { command, headers: Object.assign(createHeaders(), headers), body, contentLength };
}
