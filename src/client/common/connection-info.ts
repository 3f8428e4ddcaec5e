import type { Features } from '../../brokers/dialects.js';
import type { BrokerName, RelayOptions } from '../../brokers/wire.js';
import type { Frame } from '../../protocol/frame.js';
import type { Agreement } from '../../protocol/handshake.js';
import type { Peer } from '../../transport/transport.js';

/** What is known about a connection. */
export interface ConnectionInfo extends Agreement {
  /** The server that answered, without credentials. */
  url: string;
  /** The dialect in use. */
  broker: BrokerName;
  /** What this broker can do. */
  features: Features;
  /**
   * The relay's destination prefixes, if the server is Spring's broker relay. `broker` then names the broker
   * behind the relay.
   */
  relay?: Readonly<Required<RelayOptions>>;
  /** The other end of the socket. */
  peer: Peer;
  /** The CONNECTED frame. */
  connected: Frame;
}
