import { quote, StompError } from '../protocol/errors.js';

/** Says what was expected if the value is wrong. A rule for an object throws for a wrong member. */
type Rule = (value: unknown, name: string) => string | false;

/** One rule for each option, so that the compiler notices an option without one. */
export type Rules<Options> = { readonly [Name in keyof Options]-?: Rule };

/** Errors name the option but never its value, which may be a credential. */
export function invalidOption(name: string, problem: string): StompError {
  return new StompError('INVALID_OPTION', `Option ${quote(name)} ${problem}`);
}

export function checkValue(value: unknown, rule: Rule, name: string): void {
  const expected = rule(value, name);
  if (expected) throw invalidOption(name, `must be ${expected}`);
}

/** Refuses wrong values and unknown names, since a misspelt option would otherwise do nothing. */
export function checkOptions(options: unknown, rules: Readonly<Record<string, Rule>>, prefix = ''): void {
  checkValue(options, object, 'options');
  for (const name in options as object) {
    const value = (options as Record<string, unknown>)[name];
    if (value === undefined) continue;
    if (!Object.hasOwn(rules, name)) throw invalidOption(prefix + name, 'is unknown');
    checkValue(value, rules[name] as Rule, prefix + name);
  }
}

export const text: Rule = (value) => typeof value !== 'string' && 'a string';
export const word: Rule = (value) => (typeof value !== 'string' || !value) && 'a string that is not empty';
export const flag: Rule = (value) => typeof value !== 'boolean' && 'true or false';
export const callback: Rule = (value) => typeof value !== 'function' && 'a function';
export const object: Rule = (value) =>
  (typeof value !== 'object' || !value || Symbol.iterator in value) && 'a plain object';

export const atLeast =
  (least: number): Rule =>
  (value) =>
    !(typeof value === 'number' && value >= least) && `a number, at least ${least}`;

export const whole =
  (least: number, most = Number.MAX_SAFE_INTEGER): Rule =>
  (value) =>
    !(Number.isInteger(value) && (value as number) >= least && (value as number) <= most) &&
    `a whole number from ${least}${most < Number.MAX_SAFE_INTEGER ? ` to ${most}` : ''}`;

export const oneOf =
  (...choices: readonly unknown[]): Rule =>
  (value) =>
    !choices.includes(value) && `one of ${choices.map(String).join(', ')}`;

export const either =
  (first: Rule, second: Rule): Rule =>
  (value, name) => {
    const expected = first(value, name);
    const alternative = expected && second(value, name);
    return alternative && `${expected}, or ${alternative}`;
  };

export const listOf =
  (rule: Rule, least = 0): Rule =>
  (value, name) => {
    if (!Array.isArray(value) || value.length < least) return least ? 'a list that is not empty' : 'a list';
    for (const [index, item] of value.entries()) checkValue(item, rule, `${name}[${index}]`);
    return false;
  };

export const shape =
  (rules: Readonly<Record<string, Rule>>): Rule =>
  (value, name) => {
    const expected = object(value, name);
    if (!expected) checkOptions(value, rules, `${name}.`);
    return expected;
  };

export const having =
  (method: string, expected: string): Rule =>
  (value) =>
    typeof (value as Record<string, unknown> | null)?.[method] !== 'function' && expected;

export const signal = having('addEventListener', 'an AbortSignal');
