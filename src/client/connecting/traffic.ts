import { emptyStats, type NetworkStats } from '../../actors/stats.js';
import type { Connection } from './connection.js';

/** Adds up the network statistics of all of a client's connections, both open and ended. */
export class TrafficTotals {
  readonly #open = new Set<Connection>();
  readonly #past = emptyStats();

  watch(connection: Connection): Connection {
    this.#open.add(connection);
    connection.ended.then(() => {
      this.#open.delete(connection);
      add(this.#past, connection.stats());
    });
    return connection;
  }

  stats(): NetworkStats & { pendingReceipts: number } {
    const total = { ...this.#past, pendingReceipts: 0 };
    for (const connection of this.#open) {
      add(total, connection.stats());
      total.pendingReceipts += connection.receipts.size;
    }
    return total;
  }
}

function add(total: NetworkStats, more: NetworkStats): void {
  for (const [name, count] of Object.entries(more)) total[name as keyof NetworkStats] += count;
}
