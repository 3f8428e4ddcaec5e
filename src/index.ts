/// <reference lib="esnext.disposable" preserve="true" />

export type { DebugCategory } from './actors/log.js';
export type { DisconnectReason, Listener, NetworkEvent, Sender } from './actors/messages.js';
export type { ConnectionOptions, NetworkOptions } from './actors/options.js';
export {
  type Network,
  type NetworkState,
  type NetworkStats,
  networkInput,
  networkMachine,
  spawnNetwork,
} from './actors/spawn-network.js';
export type { BrokerName } from './brokers/dialect.js';
export type { Features } from './brokers/dialects.js';
export { type Client, connect } from './client/client.js';
export type { ConnectionInfo } from './client/connection.js';
export type { ConsumeOptions, Handler } from './client/dispatcher.js';
export type { ClientEvent } from './client/events.js';
export type { Message, RequeueOptions } from './client/message.js';
export type { ClientOptions, Credentials, ReconnectOptions, Server } from './client/options.js';
export type { PublishOptions } from './client/publish.js';
export type { RequestOptions } from './client/requests.js';
export type { ClientState, ClientStats } from './client/runtime.js';
export type { SubscribeOptions } from './client/subscribe-frame.js';
export type { Consumer, Subscription } from './client/subscription.js';
export type { Transaction } from './client/transaction.js';
export type { WaitOptions } from './client/wait.js';
export { type ErrorCode, StompError } from './protocol/errors.js';
export {
  type Body,
  type Frame,
  headerValues,
  type OutgoingFrame,
  type OutgoingHeaders,
  type Version,
} from './protocol/frame.js';
export type { Clock, Dial, Link, Transport } from './transport/transport.js';
