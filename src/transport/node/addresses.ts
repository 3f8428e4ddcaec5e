// Node moves on to a name's next address only if the socket cannot be opened. A proxy with no backend, or a frozen
// broker, does accept it. So here each attempt gets a `lookup` that leaves out the addresses that have failed.

import dns, { type LookupAddress } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { describe } from '../../protocol/errors.js';
import type { AddressPlan } from '../route.js';
import type { SocketOptions } from '../transport.js';

/** The socket option that is called with the address that has accepted. */
export const REACHED = Symbol('reached');

export async function onEachAddress<Result>(
  socket: SocketOptions | undefined,
  { only, last, mayGoOn }: AddressPlan,
  attempt: (socket: SocketOptions | undefined) => Promise<Result>,
): Promise<Result> {
  // Read from the module each time, because programs replace it, for example with a cache.
  const resolve = (socket?.lookup ?? dns.lookup) as LookupFunction;
  const failed = new Set<string>();
  let left: LookupAddress[] = [];
  let reached: string | undefined;
  let failure: Error | undefined;

  const lookup: LookupFunction = (name, options, done) =>
    resolve(name, { ...options, all: true }, (error, found, family) => {
      if (error || !Array.isArray(found)) return done(error, found, family);
      const wanted = found.some(({ address }) => address === only) ? only : undefined;
      left = found
        .filter(({ address }) => !failed.has(address) && address === (wanted ?? address))
        .sort((one, other) => Number(one.address === last) - Number(other.address === last));
      const offered = left.length > 0 ? left : found;
      if (options.all) return done(null, offered);
      // Node then dials only this one, so it counts as tried whatever happens.
      reached = offered[0]?.address;
      done(null, reached as string, offered[0]?.family);
    });

  while (true) {
    reached = undefined;
    try {
      return await attempt({ ...socket, lookup, [REACHED]: (address: string) => (reached = address) });
    } catch (error) {
      const tried = left.find(({ address }) => address === reached)?.address;
      if (!failure && !tried) throw error;
      const words = tried ? `${describe(error)} (at ${tried})` : describe(error);
      const goesOn = !!tried && mayGoOn(error);
      // The first server that was reached tells most, unless a later one has given a final answer.
      if (failure && (goesOn || !tried)) failure.message += `; ${words}`;
      else failure = Object.assign(error as Error, { message: words });
      if (!goesOn || left.length === 1) throw failure;
      failed.add(tried);
    }
  }
}
