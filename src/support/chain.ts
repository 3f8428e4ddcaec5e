/** What an item needs to be in a {@link Chain}. */
export interface Linked<Item> {
  previous: Item | undefined;
  next: Item | undefined;
}

/**
 * A doubly linked list, from which any item can be removed in constant time. A Set can do that too, but with
 * many additions and removals it keeps rebuilding its hash table, and the discarded tables keep their items
 * alive until a full garbage collection.
 */
export class Chain<Item extends Linked<Item>> {
  first: Item | undefined;
  #last: Item | undefined;

  /** `item` must be in no chain. */
  add(item: Item): void {
    item.previous = this.#last;
    if (this.#last) this.#last.next = item;
    else this.first = item;
    this.#last = item;
  }

  /** `item` must be in this chain. */
  remove(item: Item): void {
    const { previous, next } = item;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    item.previous = item.next = undefined;
  }

  /** The body of a loop may remove the current item, and no other. */
  *[Symbol.iterator](): Iterator<Item> {
    for (let item = this.first; item; ) {
      const { next } = item;
      yield item;
      item = next;
    }
  }
}
