import { flag } from '../../support/option-rules.js';
import { MESSAGE_RULES, type MessageOptions } from './send-frame.js';

/** Whether they are valid, and only the usual ones. V8 inlines these checks, which saves a tenth of a publish. */
export function areEverydayOptions(options: MessageOptions): boolean {
  // Reading a member first tells V8 the shape, and it then knows the prototype without a call.
  if (options?.constructor !== Object || Object.getPrototypeOf(options) !== Object.prototype) return false;
  for (const name in options)
    if (!isEverydayOption(name, options[name as keyof MessageOptions])) return false;
  return true;
}

function isEverydayOption(name: string, value: unknown): boolean {
  if (name === 'headers') return !MESSAGE_RULES.headers(value, name);
  if (name === 'contentType') return !MESSAGE_RULES.contentType(value, name);
  return (name === 'confirm' || name === 'resend' || name === 'persistent') && !flag(value, name);
}
