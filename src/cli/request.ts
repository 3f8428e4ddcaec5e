import { connect } from '../index.js';
import { type Command, clientOptions, headersOf, SERVER_FLAGS, wholeNumber } from './arguments.js';
import { readBody, readInput } from './input.js';
import { render } from './listen.js';
import { writeLine } from './output.js';

export const request: Command = {
  flags: [...SERVER_FLAGS, 'header', 'file', 'binary', 'json', 'gunzip', 'timeout', 'reply-to'],
  operands: { usage: 'DEST [BODY]', least: 1, most: 2 },
  async run([destination = '', argument], flags, signal) {
    const options = {
      headers: headersOf(flags, 'header'),
      timeout: wholeNumber(flags, 'timeout', 1),
      replyTo: flags['reply-to'],
    };
    const server = { ...clientOptions(flags), reconnect: false, signal };
    const body = await readBody(readInput(argument, flags, signal), flags);
    await using client = await connect(server);
    await writeLine(render(await client.request(destination, body, { ...options, signal }), flags));
  },
};
