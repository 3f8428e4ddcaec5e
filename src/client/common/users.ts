// Detects that a different user has signed in, so that one user's messages are not delivered to the next user
// or sent under that user's login. Spring names the user in CONNECTED, but a new name alone does not prove
// that the person has changed, because the usual set-up for guests makes up a name for each session. So by
// default the program must also have announced a change, by calling `reconnect()` or by connecting with other
// credentials.

import { StompError } from '../../protocol/errors.js';
import type { Sealed } from '../../support/sealed.js';

/** The `userChanges` option. */
type UserChanges = 'announced' | 'any' | 'none';

/** The parts of a connection that identify its user. */
interface Connection {
  /** The name that the server gave in CONNECTED. */
  readonly user: string | undefined;
  /** The credentials that the program gave, as text that can be compared. */
  readonly login: Sealed<string>;
}

export class Users {
  readonly #changes: UserChanges;
  /** For each connection, how many times the user had changed when it was made. */
  readonly #changesBefore = new WeakMap<Connection, number>();
  #changeCount = 0;
  /** The name that the server gave on the latest connection, or `undefined` if that was anonymous. */
  #current: string | undefined;
  #lastLogin: Connection['login'] | undefined;
  #reconnects = 0;
  #reconnectsAtConnect = 0;

  constructor(changes: UserChanges = 'announced') {
    this.#changes = changes;
  }

  /**
   * How many times `reconnect()` has been called. A client call that waits for a connection records this
   * number. A web page calls `reconnect()` when someone signs in, so client calls made after the latest
   * `reconnect()` belong to the next user.
   */
  get reconnects(): number {
    return this.#reconnects;
  }

  /**
   * Whether a user is signed in and `reconnect()` has been called since the last connection was made, so that
   * the user may be about to change. Anything that a handler sent now could go out as the next user.
   */
  get mayBeChanging(): boolean {
    return this.#calledReconnect && this.#current !== undefined && this.#changes !== 'none';
  }

  noteReconnect(): void {
    this.#reconnects++;
  }

  /**
   * Records a new connection. If the user has changed, returns a function that takes the `reconnects` value
   * recorded by a call, and returns whether the previous user made that call.
   */
  connected(connection: Connection): ((reconnects: number) => boolean) | undefined {
    const { user, login } = connection;
    // A missing name counts as announced: it means that the session has ended, since even guests get a name.
    const announced = this.#calledReconnect || login.open() !== this.#lastLogin?.open() || user === undefined;
    const changed = this.#current !== undefined && user !== this.#current && this.#trustsNewName(announced);
    const firstOfNext = this.#calledReconnect ? this.#reconnects : Infinity;
    if (changed) this.#changeCount++;
    this.#changesBefore.set(connection, this.#changeCount);
    this.#current = user;
    this.#lastLogin = login;
    this.#reconnectsAtConnect = this.#reconnects;
    return changed ? (reconnects) => reconnects < firstOfNext : undefined;
  }

  /** Whether the connection belonged to a user who is no longer the current one. */
  hasLeft(connection: Connection): boolean {
    const { user } = connection;
    if (user === undefined || user === this.#current) return false;
    return (this.#changesBefore.get(connection) ?? Infinity) < this.#changeCount;
  }

  /** Whether a second connection may send for the user of the first. */
  areOneUser(first: Connection, second: Connection): boolean {
    const announced = this.#calledReconnect || first.login.open() !== second.login.open();
    return first.user === second.user || !this.#trustsNewName(announced);
  }

  get #calledReconnect(): boolean {
    return this.#reconnects > this.#reconnectsAtConnect;
  }

  /** Whether a new user name in CONNECTED counts as a different person, under the `userChanges` option. */
  #trustsNewName(announced: boolean): boolean {
    return this.#changes === 'any' || (this.#changes === 'announced' && announced);
  }
}

export function userLeft(): StompError {
  return new StompError(
    'CONNECTION_LOST',
    'The user has changed since (if that is only a guest with a new name, pass userChanges: "none")',
  );
}
