import { StompError } from '../../protocol/errors.js';
import type { Connection } from './connection.js';

/**
 * Notices a change of user, and knows whose each call is. Spring names the user in CONNECTED. A page calls
 * `reconnect()` when someone signs in or out, so the calls after the latest `reconnect()` are the next user's.
 */
export class Users {
  #turn = 0;
  #turnAtConnect = 0;
  #current: string | undefined;

  /** Counts the calls of `reconnect()`. Whatever waits for a connection notes the turn that it began in. */
  get turn(): number {
    return this.#turn;
  }

  /** Whether a signed-in user may be about to change. What a handler sent now would be the next user's. */
  get inDoubt(): boolean {
    return this.#turn > this.#turnAtConnect && this.#current !== undefined;
  }

  nextTurn(): void {
    this.#turn++;
  }

  /** If this connection's user is another than the last, returns the test for a turn that was the last user's. */
  connected({ user }: Connection): ((turn: number) => boolean) | undefined {
    const changed = this.#current !== undefined && user !== this.#current;
    const firstOfNext = this.#turn > this.#turnAtConnect ? this.#turn : Infinity;
    this.#current = user;
    this.#turnAtConnect = this.#turn;
    return changed ? (turn) => turn < firstOfNext : undefined;
  }

  /** Whether a connection was that of a user who has since gone. */
  hasLeft({ user }: Connection): boolean {
    return user !== undefined && user !== this.#current;
  }
}

export function userLeft(): StompError {
  return new StompError('CONNECTION_LOST', 'The user has changed since');
}
