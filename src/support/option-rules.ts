import { isPromise } from './guarded.js';

/** Describes an invalid option. It never includes the option's value, which may be a credential. */
export interface Problem {
  readonly name: string;
  readonly problem: string;
}

/**
 * Validates one value. Returns `false` if the value is valid, and otherwise a description of what was
 * expected. A rule for an object or a list may return a `Problem` that names the invalid member.
 */
export type Rule = (value: unknown, name: string) => string | Problem | false;

/** One rule for each option, so that the compiler notices an option without one. */
export type Rules<Options> = { readonly [Name in keyof Options]-?: Rule };

export function valueProblem(value: unknown, rule: Rule, name: string): Problem | false {
  const expected = rule(value, name);
  return typeof expected === 'string' ? { name, problem: `must be ${expected}` } : expected;
}

/**
 * Caches each set of rules as a Map. Every publish validates its options, and looking up a rule in a Map
 * takes half as long as in an object.
 */
const ruleMaps = new WeakMap<object, Map<string, Rule>>();

/**
 * Finds the first invalid option. An unknown name is invalid too, because a misspelt option would otherwise
 * be silently ignored.
 */
export function memberProblem(
  options: object,
  rules: Readonly<Record<string, Rule>>,
  prefix: string,
): Problem | false {
  let known = ruleMaps.get(rules);
  if (!known) {
    known = new Map(Object.entries(rules));
    ruleMaps.set(rules, known);
  }
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name];
    if (value === undefined) continue;
    const path = prefix ? prefix + name : name;
    const rule = known.get(name);
    const problem = rule ? valueProblem(value, rule, path) : { name: path, problem: 'is unknown' };
    if (problem) return problem;
  }
  return false;
}

/** Like a spread, except that `undefined` leaves the default in place. */
export function withDefaults<Defaults extends object, Given extends object>(
  defaults: Defaults,
  given: Given | undefined,
): Defaults & Given {
  const merged = { ...defaults, ...given } as Record<string, unknown>;
  for (const name of Object.keys(merged)) {
    const value = given?.[name as keyof Given];
    if (value !== undefined) merged[name] = value;
    else if (name in defaults) merged[name] = defaults[name as keyof Defaults];
    else delete merged[name];
  }
  return merged as Defaults & Given;
}

/** An object with named members, and not a list or a Map. */
export function isRecord(value: unknown): value is object {
  return typeof value === 'object' && !!value && !(value as Iterable<unknown>)[Symbol.iterator];
}

export const text: Rule = (value) => typeof value !== 'string' && 'a string';
export const word: Rule = (value) => (typeof value !== 'string' || !value) && 'a string that is not empty';
export const flag: Rule = (value) => typeof value !== 'boolean' && 'true or false';
export const callback: Rule = (value) => typeof value !== 'function' && 'a function';
export const object: Rule = (value) => !isRecord(value) && 'a plain object';
/**
 * Like `object`, but rejects a promise. A promise has no enumerable members, so after a forgotten `await` it
 * would be accepted as an empty object.
 */
export const awaitedObject: Rule = (value, name) =>
  isPromise(value) ? 'a plain object, and is a promise: await it' : object(value, name);

export const atLeast =
  (least: number): Rule =>
  (value) =>
    !(typeof value === 'number' && value >= least) && `a number, at least ${least}`;

export const whole =
  (least: number, most = Number.MAX_SAFE_INTEGER): Rule =>
  (value) =>
    !(Number.isInteger(value) && (value as number) >= least && (value as number) <= most) &&
    `a whole number${most < Number.MAX_SAFE_INTEGER ? ` from ${least} to ${most}` : `, at least ${least}`}`;

export const oneOf =
  (...choices: readonly unknown[]): Rule =>
  (value) =>
    !choices.includes(value) &&
    `one of ${choices.map((choice) => (typeof choice === 'string' ? `"${choice}"` : String(choice))).join(', ')}`;

export const either =
  (first: Rule, second: Rule): Rule =>
  (value, name) => {
    const expected = first(value, name);
    if (typeof expected !== 'string') return expected;
    const alternative = second(value, name);
    return typeof alternative === 'string' ? `${expected}, or ${alternative}` : alternative;
  };

export const listOf =
  (rule: Rule, least = 0): Rule =>
  (value, name) => {
    if (!Array.isArray(value) || value.length < least) return least ? 'a list that is not empty' : 'a list';
    for (const [index, item] of value.entries()) {
      const problem = valueProblem(item, rule, `${name}[${index}]`);
      if (problem) return problem;
    }
    return false;
  };

export const shape =
  (rules: Readonly<Record<string, Rule>>): Rule =>
  (value, name) =>
    isRecord(value)
      ? memberProblem(value, rules, `${name}.`)
      : `a plain object with any of ${Object.keys(rules).join(', ')}`;

export const having =
  (method: string, expected: string): Rule =>
  (value) =>
    typeof (value as Record<string, unknown> | null)?.[method] !== 'function' && expected;

export const signal = having('addEventListener', 'an AbortSignal');
