/** The states of one subscription, across reconnects. `docs/architecture.md` has the diagram. */
export const TRANSITIONS = {
  /** The broker has yet to accept it for the first time. */
  opening: { accepted: 'active', close: 'draining', end: 'closed' },
  active: {
    stall: 'stalled',
    park: 'parked',
    lost: 'resubscribing',
    cancelled: 'backingOff',
    overflow: 'suspended',
    close: 'draining',
    end: 'closed',
  },
  /** Its prefetch window is full of messages that nobody works on. */
  stalled: {
    progress: 'active',
    lost: 'resubscribing',
    cancelled: 'backingOff',
    close: 'draining',
    end: 'closed',
  },
  /**
   * Too many failed messages are left unacknowledged, and no prefetch window stops the broker from sending
   * more, so the subscriber has unsubscribed.
   */
  parked: { lost: 'resubscribing', resume: 'resubscribing', close: 'draining', end: 'closed' },
  /** It subscribes as soon as there is a connection. */
  resubscribing: {
    accepted: 'active',
    refused: 'backingOff',
    cancelled: 'backingOff',
    close: 'draining',
    end: 'closed',
  },
  backingOff: { retry: 'resubscribing', close: 'draining', end: 'closed' },
  /** It is paused, and has unsubscribed because its unread messages grew past the buffer limit. */
  suspended: { resume: 'resubscribing', close: 'draining', end: 'closed' },
  /** Dispatch has stopped, and the running handlers are finishing. */
  draining: { end: 'closed' },
  closed: {},
} as const;

export type SubscriptionState = keyof typeof TRANSITIONS;

export type Transition = {
  [State in SubscriptionState]: keyof (typeof TRANSITIONS)[State];
}[SubscriptionState];

/** Returns `undefined` if the transition does not apply in this state. */
export function nextState(state: SubscriptionState, transition: Transition): SubscriptionState | undefined {
  const targets: Partial<Record<Transition, SubscriptionState>> = TRANSITIONS[state];
  return targets[transition];
}

/**
 * What a consumer or subscription is doing. `waiting` means that it is not subscribed now, and will subscribe
 * again. `stalled` means that its prefetch window or its buffer is full of unacknowledged messages that
 * nobody is working on, or that its handler is waiting to send to a blocked destination.
 */
export type ConsumerState = 'active' | 'paused' | 'waiting' | 'stalled' | 'closed';

export function consumerState(state: SubscriptionState, paused: boolean): ConsumerState {
  if (state === 'draining' || state === 'closed') return 'closed';
  if (paused) return 'paused';
  if (state === 'stalled' || state === 'parked') return 'stalled';
  return state === 'active' ? state : 'waiting';
}
