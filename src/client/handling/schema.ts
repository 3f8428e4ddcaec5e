import { causedBy, printable, quote, StompError } from '../../protocol/errors.js';
import { isPromise } from '../../support/guarded.js';
import type { Rules } from '../../support/option-rules.js';
import { userLeft } from '../common/users.js';
import type { Message } from './message.js';

/** Something that a schema found wrong. */
export interface SchemaIssue {
  /** What is wrong. */
  readonly message: string;
  /** Where in the value. */
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** The result of a validation: the schema's output, or the issues that it found. */
export type SchemaResult<Data> =
  { readonly value: Data; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] };

/** Any Standard Schema, such as one from Zod, Valibot or ArkType. `Data` is its output type. */
export interface Schema<Data = unknown> {
  /** The part of the standard that the client uses. */
  readonly '~standard': {
    /** Checks a value. */
    readonly validate: (value: unknown) => SchemaResult<Data> | Promise<SchemaResult<Data>>;
  };
}

/** The option that checks messages and gives `message.data` its type. */
export interface SchemaOption<Data = unknown> {
  /** Each body is read as JSON and checked. One that does not fit fails with `INVALID_MESSAGE`. */
  schema: Schema<Data>;
}

/** A message whose body fits a schema. */
export interface TypedMessage<Data> extends Message {
  /** The schema's output for the body. */
  readonly data: Data;
}

export const SCHEMA_RULES: Rules<SchemaOption> = {
  schema: (value) =>
    typeof (value as Schema | null)?.['~standard']?.validate !== 'function' &&
    'a Standard Schema, such as one from Zod or Valibot',
};

const ISSUES_SHOWN = 10;

/**
 * Checks the JSON body against the schema. Sets `message.data` if the body is valid, and otherwise returns
 * the error. Never throws or rejects.
 */
export function checkMessage(
  message: Message,
  schema: Schema,
): StompError | undefined | Promise<StompError | undefined> {
  let value: unknown;
  try {
    value = message.json();
  } catch {
    // Do not pass on the error of `JSON.parse`: it quotes the body, which would then end up in logs.
    return invalidMessage(message, 'is not JSON');
  }
  const accept = (result: SchemaResult<unknown>): StompError | undefined => {
    if ((message as { userHasLeft?: boolean }).userHasLeft) return userLeft();
    if (result.issues)
      return invalidMessage(message, `does not fit its schema: ${listIssues(result.issues)}`);
    (message as { data?: unknown }).data = result.value;
    return undefined;
  };
  // A schema can throw instead of returning issues, as when a transform calls `new URL()` on a bad value.
  const threw = (cause: unknown): StompError =>
    invalidMessage(message, 'could not be checked, because its schema threw', cause);
  try {
    const result = schema['~standard'].validate(value);
    return isPromise(result)
      ? Promise.resolve(result).then(accept).catch(threw)
      : accept(result as SchemaResult<unknown>);
  } catch (error) {
    return threw(error);
  }
}

/**
 * Calls `next` if the message passes the schema, and otherwise throws the validation error. The check is
 * synchronous unless the schema is async.
 */
export function whenValid<Result>(
  message: Message,
  schema: Schema,
  next: (message: Message) => Result,
): Result | Promise<Result> {
  const proceed = (error: StompError | undefined): Result => {
    if (error) throw error;
    return next(message);
  };
  const verdict = checkMessage(message, schema);
  return verdict instanceof Promise ? verdict.then(proceed) : proceed(verdict);
}

function listIssues(issues: readonly SchemaIssue[]): string {
  const shown = issues.slice(0, ISSUES_SHOWN).map(({ path = [], message }) => {
    const keys = Array.from(path, (step) => String(typeof step === 'object' ? step.key : step));
    return `${printable(keys.join('.'), 80) || 'the body'} (${printable(message, 80)})`;
  });
  if (issues.length > ISSUES_SHOWN) shown.push(`${issues.length - ISSUES_SHOWN} more`);
  return shown.join(', ');
}

export function schemaTimedOut(): StompError {
  return new StompError('TIMEOUT', 'A message came, but its schema check did not finish in time');
}

function invalidMessage(message: Message, problem: string, cause?: unknown): StompError {
  const error = causedBy('INVALID_MESSAGE', `A message from ${quote(message.destination)} ${problem}`, cause);
  // Not enumerable, so that a logger does not print the body.
  return Object.defineProperty(error, 'received', { value: message });
}

/** Options that may have a schema. */
export type Checked<Options> = Options & Partial<SchemaOption>;
