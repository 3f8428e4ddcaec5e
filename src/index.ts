/// <reference lib="esnext.disposable" preserve="true" />

export type { DisconnectReason, Listener, NetworkEvent, Sender } from './actors/messages.js';
export type { ConnectionOptions, NetworkOptions } from './actors/options.js';
export {
  type Network,
  type NetworkState,
  networkInput,
  networkMachine,
  spawnNetwork,
} from './actors/spawn-network.js';
export type { NetworkStats } from './actors/stats.js';
export type { Features } from './brokers/dialects.js';
export type { BrokerName, RelayOptions } from './brokers/wire.js';
export type { Client, PendingClient } from './client/api.js';
export type { ConnectionInfo } from './client/common/connection-info.js';
export type { Instrumentation } from './client/common/instrumentation.js';
export { connect, createClient } from './client/connect.js';
export type { ClientOptions, Credentials, ReconnectOptions, Server } from './client/connecting/options.js';
export type { ClientEvent } from './client/events.js';
export type {
  BatchHandler,
  BatchOptions,
  ConsumeOptions,
  Handler,
} from './client/handling/consume-options.js';
export type { Consumer, ConsumerStats } from './client/handling/consumer.js';
export type { Message, NackOptions, RequeueOptions } from './client/handling/message.js';
export type { RequestOptions } from './client/handling/requests/requests.js';
export type { Schema, SchemaOption, TypedMessage } from './client/handling/schema.js';
export type { Subscription } from './client/handling/subscription.js';
export type { Payload } from './client/publishing/payload.js';
export type { PublishOptions } from './client/publishing/publish.js';
export type { ClientState, ClientStats } from './client/runtime.js';
export type { SubscribeOptions } from './client/subscribing/subscribe-frame.js';
export type { ConsumerState } from './client/subscribing/subscription-state.js';
export type { Transaction } from './client/transaction.js';
export { type ErrorCode, StompError } from './protocol/errors.js';
export {
  type Body,
  type Frame,
  headerValues,
  type OutgoingFrame,
  type OutgoingHeaders,
  type Version,
} from './protocol/frame.js';
export type { Clock } from './support/clock.js';
export type { DebugCategory } from './support/log.js';
export type { WaitOptions } from './support/wait.js';
export type { Dial, Link, Transport } from './transport/transport.js';
