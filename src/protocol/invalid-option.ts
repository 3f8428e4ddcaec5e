import { memberProblem, object, type Rule, valueProblem } from '../support/option-rules.js';
import { WAIT_RULES, type WaitOptions } from '../support/wait.js';
import { quote, StompError } from './errors.js';

/** Errors name the option but never its value, which may be a credential. */
export function invalidOption(name: string, problem: string): StompError {
  return new StompError('INVALID_OPTION', `Option ${quote(name)} ${problem}`);
}

export function checkValue(value: unknown, rule: Rule, name: string): void {
  const found = valueProblem(value, rule, name);
  if (found) throw invalidOption(found.name, found.problem);
}

export function checkOptions(options: unknown, rules: Readonly<Record<string, Rule>>, prefix = ''): void {
  checkValue(options, object, 'options');
  const found = memberProblem(options as object, rules, prefix);
  if (found) throw invalidOption(found.name, found.problem);
}

/** Checks a caller's options, and gives them a `timeout` if they have none. */
export function limitsOf(options: WaitOptions, defaultTimeout: number): WaitOptions & { timeout: number } {
  checkOptions(options, WAIT_RULES);
  return { timeout: options.timeout ?? defaultTimeout, signal: options.signal };
}
