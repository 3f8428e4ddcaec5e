import { assign, emit, enqueueActions, sendTo, setup, stopChild } from 'xstate';
import { type ErrorCode, StompError } from '../protocol/errors.js';
import { invalidOption } from '../protocol/invalid-option.js';
import { Sealed } from '../support/sealed.js';
import type { HeartbeatEvent, LinkTraits, Outcome, ToNetwork } from './messages.js';
import { parser } from './parser.js';
import { receiver } from './receiver.js';
import { sender } from './sender.js';
import type { Settings } from './settings.js';

export interface NetworkContext {
  readonly settings: Sealed<Settings>;
  readonly link: LinkTraits;
  readonly outcome: Outcome;
}

const REASONS: Partial<Record<ErrorCode, Outcome['reason']>> = {
  TIMEOUT: 'timeout',
  PARSE_ERROR: 'parse_error',
  LIMIT_EXCEEDED: 'parse_error',
};

const timeouts = ({ settings }: NetworkContext): Settings['timeouts'] => settings.open().timeouts;

/** The life of one connection. Frames do not pass through it: they go from actor to actor. */
export const machine = setup({
  types: {} as {
    input: Sealed<Settings>;
    context: NetworkContext;
    events: ToNetwork;
    emitted: HeartbeatEvent;
    output: Outcome;
  },
  actors: { receiver, parser, sender },
  delays: {
    connectTimeout: ({ context }) => timeouts(context).connect,
    firstFrameTimeout: ({ context }) => timeouts(context).firstFrame,
    disconnectTimeout: ({ context }) => timeouts(context).disconnect,
  },
  guards: {
    peerClosedInOrder: ({ event }) => event.type === 'ended' && event.orderly === true,
  },
  actions: {
    logState: ({ context }, state: string) => context.settings.open().log.connection?.({ state }, 'state'),
    sendConnect: enqueueActions(({ event, enqueue }) => {
      if (event.type !== 'opened') return;
      enqueue.assign({ link: { peer: event.peer, pausable: event.pausable } });
      enqueue.sendTo('sender', { type: 'open', writeHalf: event.writeHalf, pausable: event.pausable });
    }),
    startHeartbeats: enqueueActions(({ context, event, enqueue }) => {
      if (event.type !== 'connected') return;
      const { heartbeatAllowance, owner, log } = context.settings.open();
      const { agreement, wire } = event;
      const interval = agreement.heartbeat.receive;
      const within = interval && interval + (heartbeatAllowance ?? 1.5 * interval);
      enqueue(() => owner.send({ type: 'connected', agreement, wire, ...context.link }));
      enqueue.sendTo('sender', event);
      enqueue.sendTo('receiver', { type: 'expectLife', within });
      enqueue(() => log.info?.({ broker: agreement.server, version: agreement.version }, 'connected'));
    }),
    announceHeartbeat: emit(({ context, event }) => {
      const { direction } = event as HeartbeatEvent;
      context.settings.open().log.heartbeat?.({ direction }, 'heart-beat');
      return event as HeartbeatEvent;
    }),
    forwardToReceiver: sendTo('receiver', ({ event }) => event),
    sendDisconnect: sendTo('sender', ({ event }) => event),
    recordFailure: assign(({ event }) =>
      event.type === 'ended'
        ? { outcome: { reason: REASONS[event.error.code] ?? 'closed', error: event.error } }
        : {},
    ),
    recordTimeout: assign(
      ({ context }, wait: { of: 'connect' | 'firstFrame' | 'disconnect'; what: string }) => {
        const { name, secure } = context.settings.open().endpoint;
        // A plain STOMP port waits in silence for the rest of what it takes for a frame.
        const hint =
          secure && wait.of === 'connect' ? ': if that port does not speak TLS, use stomp:// or ws://' : '';
        const message = `No ${wait.what} ${name} within ${timeouts(context)[wait.of]} ms (${wait.of}Timeout)${hint}`;
        return {
          outcome: {
            reason: wait.of === 'disconnect' ? 'closed' : 'timeout',
            error: new StompError('TIMEOUT', message),
          },
        };
      },
    ),
    closeSocket: stopChild('receiver'),
    stopSender: stopChild('sender'),
    tellListener: sendTo('parser', ({ context }) => ({ type: 'finish', outcome: context.outcome })),
  },
}).createMachine({
  id: 'network',
  context: ({ input: settings, spawn }) => {
    if (!(settings instanceof Sealed)) throw invalidOption('input', 'must come from networkInput()');
    const parser = spawn('parser', { id: 'parser', input: { settings } });
    spawn('receiver', { id: 'receiver', input: { settings, parser } });
    spawn('sender', { id: 'sender', input: { settings, parser } });
    return { settings, link: { peer: {}, pausable: false }, outcome: { reason: 'closed' } };
  },
  output: ({ context }) => context.outcome,
  initial: 'connecting',
  on: {
    ended: { target: '.disconnected', actions: 'recordFailure' },
  },
  states: {
    connecting: {
      entry: { type: 'logState', params: 'connecting' },
      after: {
        connectTimeout: {
          target: 'disconnected',
          actions: { type: 'recordTimeout', params: { of: 'connect', what: 'connection to' } },
        },
      },
      on: {
        opened: { target: 'awaitingConnected', actions: 'sendConnect' },
        close: 'disconnected',
      },
    },
    awaitingConnected: {
      entry: { type: 'logState', params: 'awaitingConnected' },
      after: {
        firstFrameTimeout: {
          target: 'disconnected',
          actions: { type: 'recordTimeout', params: { of: 'firstFrame', what: 'CONNECTED from' } },
        },
      },
      on: {
        connected: { target: 'heartbeating', actions: 'startHeartbeats' },
        close: 'disconnected',
      },
    },
    heartbeating: {
      entry: { type: 'logState', params: 'heartbeating' },
      on: {
        heartbeat: { actions: 'announceHeartbeat' },
        pause: { actions: 'forwardToReceiver' },
        resume: { actions: 'forwardToReceiver' },
      },
      initial: 'open',
      states: {
        open: {
          on: { close: 'closing', leave: { target: 'closing', actions: 'forwardToReceiver' } },
        },
        closing: {
          entry: 'sendDisconnect',
          after: {
            disconnectTimeout: {
              target: '#network.disconnected',
              actions: {
                type: 'recordTimeout',
                params: { of: 'disconnect', what: 'DISCONNECT receipt from' },
              },
            },
          },
          on: {
            disconnectConfirmed: '#network.disconnected',
            // Some brokers close before their receipt has left.
            ended: { guard: 'peerClosedInOrder', target: '#network.disconnected' },
          },
        },
      },
    },
    disconnected: {
      type: 'final',
      entry: [{ type: 'logState', params: 'disconnected' }, 'closeSocket', 'stopSender', 'tellListener'],
    },
  },
});
