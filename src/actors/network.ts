import { assign, emit, sendTo, setup, stopChild } from 'xstate';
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

type Event<Type> = Extract<ToNetwork, { type: Type }>;

/** `of` names the timeout that expired. `what` says what did not arrive, for the error message. */
type Timeout = { of: 'connect' | 'firstFrame' | 'disconnect'; what: string };

const REASONS: Partial<Record<ErrorCode, Outcome['reason']>> = {
  TIMEOUT: 'timeout',
  PARSE_ERROR: 'parse_error',
  LIMIT_EXCEEDED: 'parse_error',
};

const timeouts = ({ settings }: NetworkContext): Settings['timeouts'] => settings.open().timeouts;

/**
 * The statechart of one connection. Frames do not pass through it: Receiver, Parser and Sender handle them
 * directly.
 */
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
    recordLink: assign(({ event }) => {
      const { peer, pausable } = event as Event<'opened'>;
      return { link: { peer, pausable } };
    }),
    sendConnect: sendTo('sender', ({ event }) => {
      const { writeHalf, pausable } = event as Event<'opened'>;
      return { type: 'open', writeHalf, pausable };
    }),
    tellOwner({ context, event }) {
      const { owner, log } = context.settings.open();
      const { agreement, wire } = event as Event<'connected'>;
      owner.send({ type: 'connected', agreement, wire, ...context.link });
      log.info?.({ broker: agreement.server, version: agreement.version }, 'connected');
    },
    expectHeartbeats: sendTo('receiver', ({ context, event }) => {
      const interval = (event as Event<'connected'>).agreement.heartbeat.receive;
      const allowance = context.settings.open().heartbeatAllowance ?? 1.5 * interval;
      return { type: 'expectLife', within: interval && interval + allowance };
    }),
    announceHeartbeat: emit(({ context, event }) => {
      const { direction } = event as HeartbeatEvent;
      context.settings.open().log.heartbeat?.({ direction }, 'heart-beat');
      return event as HeartbeatEvent;
    }),
    forwardToReceiver: sendTo('receiver', ({ event }) => event),
    forwardToSender: sendTo('sender', ({ event }) => event),
    recordFailure: assign(({ event }) =>
      event.type === 'ended'
        ? { outcome: { reason: REASONS[event.error.code] ?? 'closed', error: event.error } }
        : {},
    ),
    recordTimeout: assign(({ context }, wait: Timeout) => {
      const { name, secure } = context.settings.open().endpoint;
      // A STOMP port without TLS reads the TLS handshake as the start of a frame and waits for the rest, so
      // using TLS on it shows up as a connect timeout.
      const hint =
        secure && wait.of === 'connect' ? ': if that port does not speak TLS, use stomp:// or ws://' : '';
      const message = `No ${wait.what} ${name} within ${timeouts(context)[wait.of]} ms (${wait.of}Timeout)${hint}`;
      return {
        outcome: {
          reason: wait.of === 'disconnect' ? 'closed' : 'timeout',
          error: new StompError('TIMEOUT', message),
        },
      };
    }),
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
        opened: { target: 'awaitingConnected', actions: ['recordLink', 'sendConnect'] },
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
        connected: {
          target: 'heartbeating',
          actions: ['tellOwner', 'forwardToSender', 'expectHeartbeats'],
        },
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
          entry: 'forwardToSender',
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
            // Some brokers close the socket before they have sent the receipt for DISCONNECT. That still
            // counts as a clean close.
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
