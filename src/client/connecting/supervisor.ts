import { assign, emit, fromCallback, fromPromise, setup } from 'xstate';
import type { Outcome } from '../../actors/messages.js';
import { causedBy, type StompError } from '../../protocol/errors.js';
import { backoffDelay } from '../../support/backoff.js';
import { onOnline } from '../../support/globals.js';
import type { ConnectionInfo } from '../common/connection-info.js';
import type { Connection } from './connection.js';
import type { ReconnectOptions } from './options.js';

/** What happens to a client's connection. */
export type ConnectionEvent =
  /** A new connection. With `connect()`, the first one is made before you can add a listener. */
  | { type: 'connect'; info: ConnectionInfo }
  | ({ type: 'disconnect' } & Outcome)
  /** The next round over the servers starts after `delay`. `error` is why the last one failed. */
  | { type: 'reconnecting'; attempt: number; delay: number; error?: StompError };

/** The settings that the supervisor reads and the operations that it starts. They hold no credentials. */
export interface ReconnectHooks {
  readonly connectAttempts: number;
  readonly reconnect: ReconnectOptions | undefined;
  dial(signal: AbortSignal): Promise<Connection>;
  credentialsRefused(): boolean;
  attach(connection: Connection): void;
  /** Finishes the work in progress. `error` is why the client is closing, and is absent if the user asked. */
  drain(error: Error | undefined): Promise<unknown>;
  disconnect(timeout: number): Promise<unknown>;
}

interface Context {
  readonly hooks: ReconnectHooks;
  readonly everConnected: boolean;
  /** Rounds that failed since the last CONNECTED. */
  readonly failedRounds: number;
  /** Attempts since a connection last stayed up for `stableAfter` ms. The backoff delay grows with this. */
  readonly attempt: number;
  readonly delay: number;
  readonly closeTimeout: number;
  readonly error?: Error;
}

type ToReconnectMachine =
  | { type: 'dialed'; connection: Connection }
  | { type: 'roundFailed'; error: StompError }
  /**
   * `causedByClientFrame` means that one of the client's own frames ended the connection. The server is then
   * healthy, so the backoff starts again from its shortest delay. `requested` means that the user called
   * `reconnect()`.
   */
  | { type: 'lost'; outcome: Outcome; causedByClientFrame: boolean; requested: boolean }
  | { type: 'reconnect' }
  | { type: 'close'; timeout: number; error?: Error }
  | { type: 'hurry' };

type Dialed = Extract<ToReconnectMachine, { type: 'dialed' }>;

const dial = fromCallback<{ type: never }, ReconnectHooks>(({ input, sendBack }) => {
  const round = new AbortController();
  input.dial(round.signal).then(
    (connection) => (round.signal.aborted ? connection.close() : sendBack({ type: 'dialed', connection })),
    (error) => round.signal.aborted || sendBack({ type: 'roundFailed', error }),
  );
  return () => round.abort();
});

/** The life of a client: one connection after another, until it is closed or gives up. */
export const supervisor = setup({
  types: {} as {
    input: ReconnectHooks;
    context: Context;
    events: ToReconnectMachine;
    emitted: ConnectionEvent;
  },
  actors: {
    dial,
    online: fromCallback(({ sendBack }) => onOnline(() => sendBack({ type: 'reconnect' }))),
    drain: fromPromise<unknown, Context>(({ input }) => input.hooks.drain(input.error)),
    disconnect: fromPromise<unknown, Context>(({ input }) => input.hooks.disconnect(input.closeTimeout)),
  },
  delays: {
    backoff: ({ context }) => context.delay,
    stableAfter: ({ context }) => context.hooks.reconnect?.stableAfter ?? 5000,
    closeTimeout: ({ context }) => context.closeTimeout,
  },
  guards: {
    wasRequested: ({ event }) => event.type === 'lost' && event.requested,
    mayReconnect: ({ context }) => context.hooks.reconnect !== undefined,
    mayTryAgain: ({ context: { hooks, everConnected, failedRounds } }) => {
      const limit = everConnected ? hooks.reconnect?.maxAttempts : hooks.connectAttempts;
      return failedRounds + 1 < (limit ?? Infinity) && !hooks.credentialsRefused();
    },
  },
  actions: {
    recordConnection: assign({ everConnected: true, failedRounds: 0, error: undefined }),
    attach: ({ context, event }) => context.hooks.attach((event as Dialed).connection),
    announceConnection: emit(({ event }) => ({
      type: 'connect' as const,
      info: (event as Dialed).connection.info,
    })),
    recordFailedRound: assign(({ context, event }) =>
      event.type === 'roundFailed' ? { failedRounds: context.failedRounds + 1, error: event.error } : {},
    ),
    recordLoss: assign(({ context, event }) =>
      event.type === 'lost'
        ? {
            error: causedBy('CONNECTION_LOST', 'The connection was lost', event.outcome.error),
            attempt: event.causedByClientFrame ? 0 : context.attempt,
          }
        : {},
    ),
    recordClose: assign(({ event }) =>
      event.type === 'close' ? { closeTimeout: event.timeout, error: event.error } : {},
    ),
    stopWaiting: assign({ closeTimeout: 0 }),
    lengthenBackoff: assign(({ context: { attempt, hooks } }) => ({
      attempt: attempt + 1,
      delay: backoffDelay(attempt + 1, hooks.reconnect),
    })),
    announceLoss: emit(({ event }) => ({
      ...(event as { outcome: Outcome }).outcome,
      type: 'disconnect' as const,
    })),
    announceRetry: emit(({ context: { attempt, delay, error } }) => ({
      type: 'reconnecting' as const,
      attempt,
      delay,
      error: error as StompError,
    })),
  },
}).createMachine({
  id: 'client',
  context: ({ input }) => ({
    hooks: input,
    everConnected: false,
    failedRounds: 0,
    attempt: 0,
    delay: 0,
    closeTimeout: 0,
  }),
  initial: 'connecting',
  states: {
    connecting: {
      invoke: { src: 'dial', input: ({ context }) => context.hooks },
      on: {
        dialed: { target: 'connected', actions: ['recordConnection', 'attach', 'announceConnection'] },
        reconnect: { target: 'connecting', reenter: true },
        roundFailed: [
          { guard: 'mayTryAgain', target: 'waiting', actions: 'recordFailedRound' },
          { target: 'closed', actions: 'recordFailedRound' },
        ],
        close: { target: 'closing', actions: 'recordClose' },
      },
    },
    waiting: {
      entry: ['lengthenBackoff', 'announceRetry'],
      invoke: { src: 'online' },
      after: { backoff: 'connecting' },
      on: { reconnect: 'connecting', close: { target: 'closing', actions: 'recordClose' } },
    },
    connected: {
      on: {
        lost: [
          { guard: 'wasRequested', target: 'connecting', actions: 'announceLoss' },
          { guard: 'mayReconnect', target: 'waiting', actions: ['recordLoss', 'announceLoss'] },
          { target: 'closed', actions: ['recordLoss', 'announceLoss'] },
        ],
        close: { target: 'closing', actions: 'recordClose' },
      },
      initial: 'fresh',
      states: {
        fresh: { after: { stableAfter: 'stable' } },
        stable: { entry: assign({ attempt: 0 }) },
      },
    },
    closing: {
      on: { lost: { actions: 'announceLoss' } },
      initial: 'draining',
      states: {
        draining: {
          invoke: { src: 'drain', input: ({ context }) => context, onDone: 'disconnecting' },
          after: { closeTimeout: 'disconnecting' },
          on: { hurry: { target: 'disconnecting', actions: 'stopWaiting' } },
        },
        disconnecting: {
          invoke: { src: 'disconnect', input: ({ context }) => context, onDone: '#client.closed' },
          on: {
            hurry: { target: 'disconnecting', reenter: true, actions: 'stopWaiting' },
          },
        },
      },
    },
    closed: { type: 'final' },
  },
});
