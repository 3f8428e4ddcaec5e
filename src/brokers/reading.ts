import type { Frame, FrameHeaders, OutgoingFrame } from '../protocol/frame.js';
import { brokerText } from '../protocol/redaction.js';
import type { Answer, Dialect, QueueArgument } from './dialect.js';

/** What an ERROR frame means. It is read once, here, and the rest of the client acts on this value. */
export type Reading =
  /** No fault: it follows from a race that the client expects. It may stand in for a message. */
  | { readonly kind: 'expected'; readonly survives: Answer; readonly undelivered?: FrameHeaders }
  /** The server itself is in trouble, and refuses no frame. */
  | { readonly kind: 'outage'; readonly survives: Answer }
  /** The broker has ended a subscription, and may not say which. */
  | { readonly kind: 'cancelled'; readonly subscription?: string }
  | Refusal;

/** The broker has refused a frame. It names the frame by its receipt, describes it, or does neither. */
export interface Refusal {
  readonly kind: 'refusal';
  /** Whether the connection goes on. */
  readonly survives: Answer;
  readonly receipt: string | undefined;
  readonly fits: ((frame: OutgoingFrame) => boolean) | undefined;
  readonly queueArgument: QueueArgument | undefined;
}

/** `previous` is the last message that came on the connection. */
export function readError(
  { errors, acks }: Dialect,
  frame: Frame,
  previous: FrameHeaders | undefined,
  session: string | undefined,
): Reading {
  const text = brokerText(frame);
  const { subscription, 'receipt-id': receipt } = frame.headers;
  if (subscription !== undefined && receipt === undefined) return { kind: 'cancelled', subscription };
  if (errors.endsSomeSubscription?.test(text)) return { kind: 'cancelled' };
  const survives = errors.survives(frame);
  if (errors.expected?.test(text))
    return { kind: 'expected', survives, undelivered: acks.undelivered?.(text, previous, session) };
  if (receipt === undefined && errors.outage?.test(text)) return { kind: 'outage', survives };
  const fits = receipt === undefined ? errors.matchRefused?.(text) : undefined;
  return { kind: 'refusal', survives, receipt, fits, queueArgument: errors.queueArgument?.(text) };
}
