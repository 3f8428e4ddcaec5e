/// <reference lib="esnext.disposable" preserve="true" />

export { type Broker, type BrokerOptions, startBroker } from './broker.js';
