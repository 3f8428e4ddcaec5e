/** Inspectors and xstate's warnings print events and context. They cannot see into a private field. */
export class Sealed<Value> {
  readonly #value: Value;

  constructor(value: Value) {
    this.#value = value;
  }

  open(): Value {
    return this.#value;
  }
}
