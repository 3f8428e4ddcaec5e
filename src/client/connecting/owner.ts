import type { HeartbeatEvent, Outcome } from '../../actors/messages.js';
import type { StompError } from '../../protocol/errors.js';
import type { Frame } from '../../protocol/frame.js';
import { ignore } from '../../support/guarded.js';

/** Whoever uses a connection, once it has been chosen. */
export interface Owner {
  /** `weight` is about the memory that the frame takes up. */
  message(frame: Frame, weight: number): void;
  /** Called after each batch. No more is read while the promise is pending. */
  batchDone(): Promise<void> | undefined;
  /** Whether a request waits for its reply. */
  awaitsReply(): boolean;
  /** Something now waits for the broker, or nothing more will come. */
  mustRead(): void;
  /** The connection has survived an ERROR, or a frame on trial. */
  usableAgain(): void;
  cancelled(subscription: string, error: StompError): void;
  heartbeat(event: HeartbeatEvent): void;
  report(error: unknown): void;
  ended(outcome: Outcome): void;
}

/** An owner that has no use for anything. */
export const NOBODY: Owner = {
  message: ignore,
  batchDone: () => undefined,
  awaitsReply: () => false,
  mustRead: ignore,
  usableAgain: ignore,
  cancelled: ignore,
  heartbeat: ignore,
  report: ignore,
  ended: ignore,
};
