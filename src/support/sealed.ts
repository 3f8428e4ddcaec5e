/**
 * Hides a value, such as credentials, from xstate's inspectors and warnings. Those print events and context,
 * but cannot read a private field.
 */
export class Sealed<Value> {
  readonly #value: Value;

  constructor(value: Value) {
    this.#value = value;
  }

  open(): Value {
    return this.#value;
  }
}
