// Keeps one user's messages from the next. Spring names the user in CONNECTED, but a new name alone does not show
// that the person has changed: the usual set-up for guests makes up a name for each session. So by default the
// program must also have announced a change, by calling `reconnect()` or by connecting with other credentials.

import { StompError } from '../../protocol/errors.js';
import type { Sealed } from '../../support/sealed.js';

/** The `userChanges` option. */
type UserChanges = 'announced' | 'any' | 'none';

/** A connection, as far as it shows who the user is. */
interface Connection {
  /** The name that the server gave in CONNECTED. */
  readonly user: string | undefined;
  /** The credentials that the program gave, as text that can be compared. */
  readonly login: Sealed<string>;
}

export class Users {
  readonly #changes: UserChanges;
  /** The user of each connection, by the first name that the server gave them. Absent for an anonymous one. */
  readonly #userOf = new WeakMap<Connection, string | undefined>();
  #current: string | undefined;
  #lastLogin: Connection['login'] | undefined;
  #reconnects = 0;
  #reconnectsAtConnect = 0;

  constructor(changes: UserChanges = 'announced') {
    this.#changes = changes;
  }

  /**
   * How often `reconnect()` has been called. A call that waits for a connection notes this number. A page calls
   * `reconnect()` when someone signs in, so the calls after the latest one are the next user's.
   */
  get reconnects(): number {
    return this.#reconnects;
  }

  /** Whether a signed-in user may be about to change. What a handler sent now would go out as the next user. */
  get inDoubt(): boolean {
    return this.#calledReconnect && this.#current !== undefined && this.#changes !== 'none';
  }

  noteReconnect(): void {
    this.#reconnects++;
  }

  /** If this connection is another user's, returns the test for whether a noted `reconnects` was the last user's. */
  connected(connection: Connection): ((reconnects: number) => boolean) | undefined {
    const { user, login } = connection;
    const announced = this.#calledReconnect || login.open() !== this.#lastLogin?.open();
    const changed = this.#current !== undefined && user !== this.#current && this.#believesName(announced);
    const firstOfNext = this.#calledReconnect ? this.#reconnects : Infinity;
    if (changed || this.#current === undefined) this.#current = user;
    this.#userOf.set(connection, this.#current);
    this.#lastLogin = login;
    this.#reconnectsAtConnect = this.#reconnects;
    return changed ? (reconnects) => reconnects < firstOfNext : undefined;
  }

  /** Whether a connection was that of a user who has since gone. */
  hasLeft(connection: Connection): boolean {
    const user = this.#userOf.get(connection);
    return user !== undefined && user !== this.#current;
  }

  /** Whether a second connection may send for the user of the first. */
  areOneUser(first: Connection, second: Connection): boolean {
    const announced = this.#calledReconnect || first.login.open() !== second.login.open();
    return first.user === second.user || !this.#believesName(announced);
  }

  get #calledReconnect(): boolean {
    return this.#reconnects > this.#reconnectsAtConnect;
  }

  /** Whether a new name means another person. */
  #believesName(announced: boolean): boolean {
    return this.#changes === 'any' || (this.#changes === 'announced' && announced);
  }
}

export function userLeft(): StompError {
  return new StompError(
    'CONNECTION_LOST',
    'The user has changed since (if that is only a guest with a new name, pass userChanges: "none")',
  );
}
