import { assign, emit, enqueueActions, fromCallback, fromPromise, setup } from 'xstate';
import type { Outcome } from '../actors/messages.js';
import { causedBy, type StompError } from '../protocol/errors.js';
import { backoffDelay } from './backoff.js';
import type { Connection } from './connection.js';
import type { ClientEvent } from './events.js';
import type { ReconnectOptions } from './options.js';

/** What the supervisor decides by, and the work that it sets off. It holds no credentials. */
export interface Duties {
  readonly connectAttempts: number;
  readonly reconnect: ReconnectOptions | undefined;
  dial(signal: AbortSignal): Promise<Connection>;
  credentialsRefused(): boolean;
  attach(connection: Connection): void;
  /** Finishes the work in hand. */
  drain(): Promise<void>;
  disconnect(patience: number): Promise<void>;
}

interface Context {
  readonly duties: Duties;
  readonly everConnected: boolean;
  /** Rounds that failed since the last CONNECTED. */
  readonly failedRounds: number;
  /** Attempts since a connection last proved stable. The delay grows with it. */
  readonly attempt: number;
  readonly delay: number;
  readonly closeTimeout: number;
  readonly error?: Error;
}

type ToSupervisor =
  | { type: 'dialed'; connection: Connection }
  | { type: 'roundFailed'; error: StompError }
  | ({ type: 'lost' } & Outcome)
  | { type: 'close'; timeout: number; error?: Error }
  | { type: 'hurry' };

const dial = fromCallback<{ type: never }, Duties>(({ input, sendBack }) => {
  const round = new AbortController();
  input.dial(round.signal).then(
    (connection) => (round.signal.aborted ? connection.close() : sendBack({ type: 'dialed', connection })),
    (error) => sendBack({ type: 'roundFailed', error }),
  );
  return () => round.abort();
});

/** The life of a client: one connection after another, until it is closed or gives up. */
export const supervisor = setup({
  types: {} as { input: Duties; context: Context; events: ToSupervisor; emitted: ClientEvent },
  actors: {
    dial,
    drain: fromPromise<void, Duties>(({ input }) => input.drain()),
    disconnect: fromPromise<void, Context>(({ input }) => input.duties.disconnect(input.closeTimeout)),
  },
  delays: {
    backoff: ({ context }) => context.delay,
    stableAfter: ({ context }) => context.duties.reconnect?.stableAfter ?? 5000,
    closeTimeout: ({ context }) => context.closeTimeout,
  },
  guards: {
    mayReconnect: ({ context }) => context.duties.reconnect !== undefined,
    mayTryAgain: ({ context: { duties, everConnected, failedRounds } }) => {
      const limit = everConnected ? duties.reconnect?.maxAttempts : duties.connectAttempts;
      return failedRounds + 1 < (limit ?? Number.POSITIVE_INFINITY) && !duties.credentialsRefused();
    },
  },
  actions: {
    attach: enqueueActions(({ context, event, enqueue }) => {
      if (event.type !== 'dialed') return;
      enqueue.assign({ everConnected: true, failedRounds: 0, error: undefined });
      enqueue(() => context.duties.attach(event.connection));
      enqueue.emit({ type: 'connect', info: event.connection.info });
    }),
    recordFailedRound: assign(({ context, event }) =>
      event.type === 'roundFailed' ? { failedRounds: context.failedRounds + 1, error: event.error } : {},
    ),
    recordLoss: assign(({ event }) =>
      event.type === 'lost'
        ? { error: causedBy('CONNECTION_LOST', 'The connection was lost', event.error) }
        : {},
    ),
    recordClose: assign(({ event }) =>
      event.type === 'close' ? { closeTimeout: event.timeout, error: event.error } : {},
    ),
    stopWaiting: assign({ closeTimeout: 0 }),
    lengthenBackoff: assign(({ context: { attempt, duties } }) => ({
      attempt: attempt + 1,
      delay: backoffDelay(attempt + 1, duties.reconnect),
    })),
    resetBackoff: assign({ attempt: 0 }),
    announceLoss: emit(({ event }) => ({ ...(event as Outcome), type: 'disconnect' as const })),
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
    duties: input,
    everConnected: false,
    failedRounds: 0,
    attempt: 0,
    delay: 0,
    closeTimeout: 0,
  }),
  initial: 'connecting',
  states: {
    connecting: {
      invoke: { src: 'dial', input: ({ context }) => context.duties },
      on: {
        dialed: { target: 'connected', actions: 'attach' },
        roundFailed: [
          { guard: 'mayTryAgain', target: 'waiting', actions: 'recordFailedRound' },
          { target: 'closed', actions: 'recordFailedRound' },
        ],
        close: { target: 'closing', actions: 'recordClose' },
      },
    },
    waiting: {
      entry: ['lengthenBackoff', 'announceRetry'],
      after: { backoff: 'connecting' },
      on: { close: { target: 'closing', actions: 'recordClose' } },
    },
    connected: {
      on: {
        lost: [
          { guard: 'mayReconnect', target: 'waiting', actions: ['recordLoss', 'announceLoss'] },
          { target: 'closed', actions: ['recordLoss', 'announceLoss'] },
        ],
        close: { target: 'closing', actions: 'recordClose' },
      },
      initial: 'fresh',
      states: {
        fresh: { after: { stableAfter: 'stable' } },
        stable: { entry: 'resetBackoff' },
      },
    },
    closing: {
      on: { lost: { actions: 'announceLoss' } },
      initial: 'draining',
      states: {
        draining: {
          invoke: { src: 'drain', input: ({ context }) => context.duties, onDone: 'disconnecting' },
          after: { closeTimeout: 'disconnecting' },
          on: { hurry: { target: 'disconnecting', actions: 'stopWaiting' } },
        },
        disconnecting: {
          invoke: { src: 'disconnect', input: ({ context }) => context, onDone: '#client.closed' },
          on: { hurry: { target: 'disconnecting', reenter: true, actions: 'stopWaiting' } },
        },
      },
    },
    closed: { type: 'final' },
  },
});
