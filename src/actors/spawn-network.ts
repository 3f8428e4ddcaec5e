import { type ActorLogic, type ActorRef, createActor, type Snapshot } from 'xstate';
import { checkOptions, checkValue } from '../protocol/invalid-option.js';
import { asyncDispose } from '../support/globals.js';
import { guarded, ignore } from '../support/guarded.js';
import { warnOf } from '../support/log.js';
import { Sealed } from '../support/sealed.js';
import { builtIn } from '../transport/built-in.js';
import type { Established, HeartbeatEvent, LinkTraits, Mailbox, Outcome, ToOwner } from './messages.js';
import { machine } from './network.js';
import { NETWORK_RULES, type NetworkOptions } from './options.js';
import { resolveSettings, type Settings } from './settings.js';
import { addToStats, emptyStats, type NetworkStats } from './stats.js';

/** The state of a connection. */
export type NetworkState = 'connecting' | 'awaitingConnected' | 'heartbeating' | 'disconnected';

/** The snapshot of the Network machine. Its `output` is how the connection ended. */
export type NetworkSnapshot = Snapshot<Outcome> & {
  /** The current state. */
  readonly value: NetworkState | { heartbeating: 'open' | 'closing' };
  /** Whether it is in this state. */
  matches(state: NetworkState): boolean;
};

/** Checked options in a form that inspectors cannot read. */
export interface NetworkInput {
  /** Makes the type distinct. This member does not exist at run time. */
  readonly networkInput: never;
}

/** One connection. */
export interface Network extends AsyncDisposable {
  /** The current state of the connection. */
  readonly state: NetworkState;
  /** The xstate actor. It takes `{ type: 'close' }`, and emits `heartbeat`. */
  readonly actor: ActorRef<NetworkSnapshot, { type: 'close' }, HeartbeatEvent>;
  /** The traffic counters of this connection so far. */
  stats(): NetworkStats;
  /**
   * Sends DISCONNECT, waits for its receipt or `disconnectTimeout`, then closes the socket. Never rejects.
   */
  close(options?: { signal?: AbortSignal }): Promise<void>;
}

/** The Network machine, for your own machine to invoke with `input: networkInput(options)`. */
export const networkMachine = machine as unknown as ActorLogic<
  NetworkSnapshot,
  { type: 'close' },
  NetworkInput,
  // biome-ignore lint/suspicious/noExplicitAny: xstate's own "any actor system" is this type.
  any,
  HeartbeatEvent
>;

/** Checks options for {@link networkMachine}, and hides their credentials from inspectors. */
export function networkInput(options: NetworkOptions): NetworkInput {
  return new Sealed(checkedSettings(options)) as unknown as NetworkInput;
}

/**
 * Opens one connection, and passes its frames and its `disconnect` to `options.listener`. Throws
 * `INVALID_OPTION` synchronously if an option is wrong.
 */
export function spawnNetwork(options: NetworkOptions): Network {
  return startNetwork(checkedSettings(options));
}

function checkedSettings(options: NetworkOptions): Settings {
  checkOptions(options, NETWORK_RULES);
  checkValue(options.listener, NETWORK_RULES.listener, 'listener');
  const settings = resolveSettings(options);
  warnOf(builtIn.ignoredOptions([{ options, settings }]), options);
  return settings;
}

/**
 * Starts a Network. `onConnected` is called with the result of the handshake, before the listener gets
 * CONNECTED.
 */
export function startNetwork(
  settings: Settings,
  onConnected: (established: Established & LinkTraits) => void = ignore,
  heartbeatsTo?: Settings['heartbeatsTo'],
): Network {
  const { inspect } = settings;
  const stats = emptyStats();
  const owner: Mailbox<ToOwner> = {
    send: (message) => (message.type === 'connected' ? onConnected(message) : addToStats(stats, message)),
  };
  const actor = createActor(machine, {
    input: new Sealed({ ...settings, owner, heartbeatsTo }),
    clock: settings.clock,
    inspect: inspect && guarded(inspect, settings.report),
  });
  const over = new Promise<void>((complete) => actor.subscribe({ complete, error: settings.report }));
  actor.start();

  const network: Network = {
    actor: actor as unknown as Network['actor'],
    get state() {
      const { status, value } = actor.getSnapshot();
      return status !== 'active'
        ? 'disconnected'
        : typeof value === 'string'
          ? (value as NetworkState)
          : 'heartbeating';
    },
    stats: () => ({ ...stats }),
    async close({ signal } = {}) {
      const stop = (): void => void actor.stop();
      if (network.state !== 'disconnected') actor.send({ type: 'close' });
      if (signal?.aborted) stop();
      signal?.addEventListener('abort', stop);
      await over;
      signal?.removeEventListener('abort', stop);
    },
    [asyncDispose]: () => network.close(),
  };
  return network;
}
