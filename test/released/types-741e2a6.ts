// Every way in which a program can depend on the types of 741e2a6. It is compiled, and never run.
// If this stops compiling, a released program has broken: change the source, and not this file.
import type { ReactElement } from 'react';
import {
  type BatchHandler,
  type BatchOptions,
  type Body,
  type BrokerName,
  type Client,
  type ClientEvent,
  type ClientOptions,
  type ClientState,
  type ClientStats,
  type Clock,
  type ConnectionInfo,
  type ConnectionOptions,
  type ConsumeOptions,
  type Consumer,
  type ConsumerState,
  type ConsumerStats,
  type Credentials,
  connect,
  createClient,
  type DebugCategory,
  type Dial,
  type DisconnectReason,
  type ErrorCode,
  type Features,
  type Frame,
  type Handler,
  headerValues,
  type Instrumentation,
  type Link,
  type Listener,
  type Message,
  type NackOptions,
  type Network,
  type NetworkEvent,
  type NetworkOptions,
  type NetworkState,
  type NetworkStats,
  networkInput,
  type OutgoingFrame,
  type OutgoingHeaders,
  type Payload,
  type PendingClient,
  type PublishOptions,
  type ReconnectOptions,
  type RelayOptions,
  type RequestOptions,
  type RequeueOptions,
  type Schema,
  type SchemaOption,
  type Sender,
  type Server,
  StompError,
  type SubscribeOptions,
  type Subscription,
  spawnNetwork,
  type Transaction,
  type Transport,
  type TypedMessage,
  type Version,
  type WaitOptions,
} from 'stomp-actors';
import { type TelemetryOptions, telemetry } from 'stomp-actors/opentelemetry';
import {
  type AckMode,
  type Agreement,
  type Command,
  connectFrame,
  type Decoded,
  type DecoderOptions,
  type EncodeOptions,
  encodeFrame,
  FrameDecoder,
  type FrameHeaders,
  frames,
  type HandshakeOptions,
  type Heartbeat,
  type Limits,
  negotiate,
  Session,
  type SessionOptions,
  type SessionStep,
} from 'stomp-actors/protocol';
import {
  StompProvider,
  type StompProviderProps,
  useClient,
  useConnectionState,
  useSubscription,
} from 'stomp-actors/react';
import { type Broker, type BrokerOptions, startBroker } from 'stomp-actors/testing';

const done = async (): Promise<void> => {};
const nothing = (): void => {};
declare const any: never;

// Test doubles: a new required member breaks these.

const frame: Frame = { command: 'MESSAGE', headers: {} satisfies FrameHeaders, body: new Uint8Array() };
const outgoing: OutgoingFrame = { command: 'SEND' };
const heartbeat: Heartbeat = { send: 0, receive: 0 };
const agreement: Agreement = { version: '1.2', heartbeat, server: undefined, session: undefined };
const features: Features = {
  confirms: true,
  acks: true,
  nack: true,
  reject: true,
  transactions: true,
  transactionalAcks: true,
  prefetch: true,
  selectors: true,
  durableSubscriptions: true,
  replyQueues: true,
  ttl: true,
  priority: true,
  delay: true,
};
const info: ConnectionInfo = { ...agreement, url: '', broker: 'plain', features, peer: {}, connected: frame };
const networkStats: NetworkStats = {
  framesReceived: 0,
  framesSent: 0,
  bytesReceived: 0,
  bytesSent: 0,
  heartbeatsReceived: 0,
  heartbeatsSent: 0,
  bufferedBytes: 0,
};
const clientStats: ClientStats = {
  ...networkStats,
  inboundBytes: 0,
  outboxBytes: 0,
  pendingReceipts: 0,
  reconnects: 0,
};
const consumerStats: ConsumerStats = { buffered: 0, running: 0, held: 0, handled: 0, failed: 0 };

class FakeMessage implements Message {
  headers = {};
  body = new Uint8Array();
  destination = '';
  redelivered = false;
  text = () => '';
  json = <Value>() => any as Value;
  ack = () => true;
  nack = () => true;
  reply = done;
  requeue = async () => true;
}
const message: Message = new FakeMessage();
const typed: TypedMessage<number> = { ...new FakeMessage(), data: 1 };
const consumer: Consumer = {
  destination: '',
  state: 'active',
  closed: Promise.resolve(undefined),
  stats: () => consumerStats,
  pause: nothing,
  resume: nothing,
  close: done,
  [Symbol.asyncDispose]: done,
};
const subscription: Subscription = {
  ...consumer,
  receive: async () => message,
  poll: () => undefined,
  async *[Symbol.asyncIterator]() {
    yield message;
  },
};
const transaction: Transaction = {
  publish: done,
  ack: () => true,
  commit: done,
  abort: done,
  [Symbol.asyncDispose]: done,
};
const client: Client = {
  state: 'connected',
  info,
  closed: Promise.resolve(undefined),
  stats: () => clientStats,
  publish: done,
  consume: async () => consumer,
  consumeBatch: async () => consumer,
  subscribe: async () => subscription,
  deleteDurable: done,
  request: async () => message,
  transaction: async (work) => work(transaction),
  begin: async () => transaction,
  send: done,
  ready: done,
  reconnect: nothing,
  on: () => nothing,
  async *events() {},
  close: done,
  [Symbol.asyncDispose]: done,
};
const pending: PendingClient = { ...client, state: 'connecting', info: undefined, on: () => nothing };
const network: Network = {
  state: 'connecting',
  actor: any,
  stats: () => networkStats,
  close: done,
  [Symbol.asyncDispose]: done,
};
const sender: Sender = {
  write: () => true,
  drained: done,
  beat: nothing,
  bufferedBytes: 0,
};
const link: Link = { write: (_pieces, written) => written() };
const dial: Dial = { url: '', signal: any, opened: nothing, received: nothing, closed: nothing };
const transport: Transport = ({ opened }) => opened(link);
const clock: Clock = { setTimeout, clearTimeout };
const schema: Schema<number> = { '~standard': { validate: () => ({ value: 1 }) } };
const instrumentation: Instrumentation = {
  send: (_operation, send) => send({}),
  process: (_operation, handle) => handle(),
  received: nothing,
};
const broker: Broker = {
  url: '',
  webSocketUrl: '',
  transport,
  received: [],
  connections: 0,
  depth: () => 0,
  waitFor: async () => frame,
  dropConnections: nothing,
  goSilent: () => nothing,
  sendGarbage: nothing,
  holdReceipts: () => nothing,
  close: done,
  [Symbol.asyncDispose]: done,
};
const decoded: Decoded = { frames: [], heartbeats: 0 };
const step: SessionStep = { frames: [], reply: new Uint8Array() };
const events: ClientEvent[] = [
  { type: 'connect', info },
  { type: 'disconnect', reason: 'closed' },
  { type: 'reconnecting', attempt: 1, delay: 1 },
  { type: 'heartbeat', direction: 'in' },
  { type: 'error', error: new Error() },
  { type: 'close' },
];
const networkEvents: NetworkEvent[] = [
  { type: 'frames', frames: [], sender: any, bytes: 0 },
  { type: 'disconnect', reason: 'closed' },
];
const credentials: Required<Credentials> = { login: '', passcode: '', connectHeaders: {}, url: '' };
export const doubles = [typed, pending, network, sender, dial, broker, decoded, step, events, networkEvents];

// Options: none may become required, or lose a member.

type Optional = BatchOptions & BrokerOptions & DecoderOptions & EncodeOptions & Limits & NackOptions;
export const empty: [Optional, ClientOptions, StompProviderProps, RequestOptions, TelemetryOptions] = [
  {},
  {},
  {},
  {},
  {},
];
const wait: WaitOptions = { timeout: 1, signal: any };
const handshake: HandshakeOptions = {
  login: '',
  passcode: '',
  versions: ['1.2'],
  virtualHost: null,
  heartbeat: { send: 1 },
  connectHeaders: {},
  connectCommand: 'STOMP',
};
const relay: RelayOptions = { applicationPrefixes: [''], userPrefix: '' };
const server: Server = {
  url: '',
  tls: {},
  socket: {},
  transport,
  broker: 'plain',
  relay,
  credentials: () => credentials,
};
const connection: ConnectionOptions = {
  ...handshake,
  webSocket: {
    factory: () => any,
    headers: {},
    agent: {},
    protocols: [],
    binary: true,
    splitBytes: 0,
    restoreNul: true,
  },
  connectTimeout: 1,
  firstFrameTimeout: 1,
  heartbeatReceiveAllowance: 1,
  frameTimeout: 1,
  sendTimeout: 1,
  disconnectTimeout: 1,
  limits: { bodyBytes: 1, headerBytes: 1, headerCount: 1 },
  buffers: { inbound: 1, outbound: 1 },
  crlf: true,
  logger: console,
  debug: ['api'],
  onFrame: (seen, direction) => [seen.command, direction],
  inspect: nothing,
  clock,
};
const reconnect: ReconnectOptions = {
  initialDelay: 1,
  maxDelay: 1,
  factor: 1,
  jitter: 1,
  maxAttempts: 1,
  maxRefusals: 1,
  stableAfter: 1,
};
const clientOptions: ClientOptions = {
  ...connection,
  servers: ['', server],
  strategy: 'race',
  connectAttempts: 1,
  reconnect,
  receiptTimeout: 1,
  clientId: '',
  instrumentation,
  signal: any,
};
const listener: Listener = (event) => event.type;
const networkOptions: NetworkOptions = { ...connection, listener, onError: nothing };
const sessionOptions: SessionOptions = { ...handshake, limits: {}, crlf: true, acknowledge: true };
const publishOptions: PublishOptions = {
  ...wait,
  headers: {},
  contentType: '',
  persistent: true,
  ttl: 1,
  priority: 1,
  delay: 1,
  messageType: 'text',
  confirm: true,
  resend: true,
};
const requestOptions: RequestOptions = { ...wait, replyTo: '', ownReplyQueue: true, confirm: true, ttl: 1 };
const requeueOptions: RequeueOptions = { ...wait, maxRedeliveries: 1, deadLetter: '' };
const subscribeOptions: SubscribeOptions = {
  ...wait,
  ack: 'auto',
  prefetch: 1,
  selector: '',
  durable: '',
  headers: {},
};
const consumeOptions: ConsumeOptions = {
  ...subscribeOptions,
  concurrency: 1,
  retries: 1,
  backoff: {},
  onFailure: 'hold',
};
const batchOptions: BatchOptions = { ...consumeOptions, size: 1, wait: 1 };
const checked: SchemaOption<number> = { schema };
const handler: Handler = (each) => each.text();
const batchHandler: BatchHandler = (all) => all.length;

export const calls = [
  connect('', clientOptions),
  createClient(new URL(''), clientOptions),
  spawnNetwork(networkOptions),
  networkInput(networkOptions),
  client.publish('', { id: 1 }, publishOptions),
  client.request('', '', { ...requestOptions, ...checked }).then(({ data }) => data.toFixed()),
  client.consume('', handler, consumeOptions),
  client.consume('', ({ data }) => data.toFixed(), checked),
  // A handler's optional second parameter must go on meaning what its author meant.
  client.consume('', (_message: Message, _attempt = 1) => {}),
  client.consumeBatch('', batchHandler, batchOptions),
  client.consumeBatch('', handler as never, consumeOptions),
  client.subscribe('', checked).then(async (all) => (await all.receive()).data.toFixed()),
  client.send(outgoing, { confirm: true }),
  message.requeue(requeueOptions),
  // Options of one call that are passed on to another.
  message.requeue(wait),
  client.subscribe('', consumeOptions),
];

// Wrappers that are typed as a member: an overload, or a wider parameter, breaks these.

export const wrapped: Omit<Client, 'state' | 'info' | 'closed' | typeof Symbol.asyncDispose> = {
  stats: () => client.stats(),
  publish: (destination, body, options) => client.publish(destination.trim(), body, options),
  consume: (destination: string, given: Handler, options?: ConsumeOptions) =>
    client.consume(destination, given, options),
  consumeBatch: (destination: string, given: BatchHandler, options?: BatchOptions) =>
    client.consumeBatch(destination, given, options),
  subscribe: (destination: string, options?: SubscribeOptions) => client.subscribe(destination, options),
  request: (destination: string, body: Payload, options?: RequestOptions) =>
    client.request(destination, body, options),
  deleteDurable: (destination, name, options) =>
    client.deleteDurable(destination.trim(), name.trim(), options),
  transaction: (work, options) => client.transaction(work, options),
  begin: (options) => client.begin(options),
  send: (sent, options) => client.send({ ...sent }, options),
  ready: (options) => client.ready(options),
  reconnect: (...none) => client.reconnect(...(none satisfies [])),
  on: (type, given) => client.on(type, given),
  events: (options) => client.events(options),
  close: (options) => client.close(options),
};
export const wrappedMessage: Pick<Message, 'nack' | 'reply' | 'requeue'> = {
  nack: (options?: NackOptions) => message.nack(options),
  reply: (body, options) => message.reply(body, options),
  requeue: (options) => message.requeue(options),
};
export const wrappedTransaction: Pick<Transaction, 'publish' | 'ack' | 'commit'> = {
  publish: (destination, body, options) => transaction.publish(destination.trim(), body, options),
  ack: (each) => transaction.ack(each),
  commit: (options) => transaction.commit(options),
};
export const stopListening = client.on('error', (error, failed) => [error.message, failed?.nack()]);
export const receive: Subscription['receive'] = (options) => subscription.receive(options);
export const close: Consumer['close'] = (options) => consumer.close(options);
export const myConnect: typeof connect = (target, more) => connect(target, { ...more });
export const myCreateClient: typeof createClient = (target, more) => createClient(target, { ...more });
export const mySpawn: typeof spawnNetwork = (options) => spawnNetwork({ ...options });
export const myStartBroker: typeof startBroker = (options) => startBroker({ ...options });
export const myTelemetry: typeof telemetry = (options) => telemetry({ ...options });
export const myEncode: typeof encodeFrame = (given, options) => encodeFrame(given, options);
export const myValues: typeof headerValues = (given, name) => headerValues(given, name.trim());
export const myConnectFrame: typeof connectFrame = (options) => connectFrame(options);
export const myNegotiate: typeof negotiate = (options, first) => negotiate(options, first);
export const mySend: typeof frames.send = (destination, body, headers) =>
  frames.send(destination.trim(), body, headers);

export const MyProvider: typeof StompProvider = (props): ReactElement => StompProvider({ ...props });
export const useMine: typeof useSubscription = (
  destination: string | false | null | undefined,
  given: (message: never) => unknown,
  options?: Omit<ConsumeOptions, 'signal'>,
) => useSubscription(destination, given as Handler, options);
export const useNothing = (): void => useSubscription('', handler, consumeOptions);
export const hooks: [() => PendingClient, () => ClientState | 'connecting'] = [useClient, useConnectionState];
/** A wrapper that reads its props: a wider type of one breaks it. */
export const urlOf = ({ url }: StompProviderProps): string | undefined => url;
export const split = ({ client: _client, children: _children, ...options }: StompProviderProps) =>
  createClient(options);

// Tables and switches that cover a union: a new value breaks these.

type Table<Key extends PropertyKey> = Record<Key, 0>;
export const codes: Table<ErrorCode> = {
  CONNECT_FAILED: 0,
  CONNECT_REJECTED: 0,
  TIMEOUT: 0,
  PARSE_ERROR: 0,
  LIMIT_EXCEEDED: 0,
  INVALID_FRAME: 0,
  INVALID_OPTION: 0,
  INVALID_MESSAGE: 0,
  BROKER_ERROR: 0,
  OUTCOME_UNKNOWN: 0,
  CONNECTION_LOST: 0,
  BUFFER_FULL: 0,
  UNSUPPORTED: 0,
  CLOSED: 0,
};
export const commands: Table<Command> = {
  MESSAGE: 0,
  RECEIPT: 0,
  ERROR: 0,
  CONNECTED: 0,
  SEND: 0,
  ACK: 0,
  NACK: 0,
  SUBSCRIBE: 0,
  UNSUBSCRIBE: 0,
  BEGIN: 0,
  COMMIT: 0,
  ABORT: 0,
  DISCONNECT: 0,
  CONNECT: 0,
  STOMP: 0,
};
export const brokers: Table<BrokerName> = {
  rabbitmq: 0,
  activemq: 0,
  artemis: 0,
  spring: 0,
  embedded: 0,
  plain: 0,
};
export const states: Table<ClientState> = { connected: 0, reconnecting: 0, closing: 0, closed: 0 };
export const pendingStates: Table<PendingClient['state']> = { ...states, connecting: 0 };
export const consumerStates: Table<ConsumerState> = {
  active: 0,
  paused: 0,
  waiting: 0,
  stalled: 0,
  closed: 0,
};
export const networkStates: Table<NetworkState> = {
  connecting: 0,
  awaitingConnected: 0,
  heartbeating: 0,
  disconnected: 0,
};
export const reasons: Table<DisconnectReason> = { timeout: 0, closed: 0, parse_error: 0 };
export const versions: Table<Version> = { '1.0': 0, '1.1': 0, '1.2': 0 };
export const ackModes: Table<AckMode> = { auto: 0, client: 0, 'client-individual': 0 };
export const strategies: Table<NonNullable<ClientOptions['strategy']>> = { ordered: 0, shuffled: 0, race: 0 };
export const categories: Table<DebugCategory> = {
  api: 0,
  connection: 0,
  command: 0,
  header: 0,
  body: 0,
  io: 0,
  heartbeat: 0,
  all: 0,
};
export const eventTypes: Table<ClientEvent['type']> = {
  connect: 0,
  disconnect: 0,
  reconnecting: 0,
  heartbeat: 0,
  error: 0,
  close: 0,
};
export const eventNames: Table<Parameters<Client['on']>[0]> = { ...eventTypes, state: 0 };
export const networkEventTypes: Table<NetworkEvent['type']> = { frames: 0, disconnect: 0 };
export const takers: Table<Parameters<Instrumentation['received']>[0]['taker']> = {
  consume: 0,
  consumeBatch: 0,
  subscribe: 0,
  request: 0,
};
export const featureNames: Record<keyof Features, boolean> = { ...features } satisfies Required<Features>;
export const counters: [Required<ClientStats>, Required<ConsumerStats>] = [clientStats, consumerStats];

export function describePolicy({ onFailure = 'hold' }: ConsumeOptions): string {
  switch (onFailure) {
    case 'hold':
    case 'nack':
    case 'reject':
    case 'discard':
    case 'disconnect':
      return onFailure;
    default:
      return onFailure.deadLetter;
  }
}

export function sizeOf(body: Body): number {
  return typeof body === 'string' ? body.length : (body satisfies Uint8Array).byteLength;
}

type Scalar = string | number | boolean;
export const valueOfHeader = (headers: OutgoingHeaders): Scalar | readonly Scalar[] | null | undefined =>
  headers.a;

// Subclasses and wider interfaces: a changed constructor or member breaks these.

export class AppError extends StompError {
  constructor(cause: unknown) {
    super('CLOSED', 'mine', { cause, frame, closeCode: 1006 });
  }
}

export class CountingDecoder extends FrameDecoder {
  count = 0;

  override decode(chunk: Uint8Array): Decoded {
    this.count += chunk.length;
    return super.decode(chunk);
  }
}

export class LoggingSession extends Session {
  constructor() {
    super(sessionOptions);
  }

  override receive(bytes: Uint8Array): SessionStep {
    return super.receive(bytes);
  }

  override send(sent: OutgoingFrame): Uint8Array {
    return super.send(sent);
  }
}

export interface Job extends Message {
  readonly id: string;
}

export interface WorkerOptions extends ConsumeOptions {
  queue: string;
}
