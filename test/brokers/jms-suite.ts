import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { testClient, unique } from '../support/helpers.js';
import { startJmsPeer } from './servers/jms-peer.js';
import { GUEST } from './suites.js';

/** The client beside a JMS program. With `keepsPrefix`, `/queue/` is part of the name that JMS opens. */
export function jmsSuite({ title, server, protocol, keepsPrefix = false }) {
  const open = () => testClient({ url: server().url, ...GUEST });
  const jmsName = (queue) => (keepsPrefix ? queue : queue.replace('/queue/', ''));
  let peer;

  describe(`${title}, beside a JMS program on ${protocol}`, () => {
    beforeAll(() => {
      peer = startJmsPeer(protocol, server().jmsUrl);
    });
    afterAll(() => peer.stop());

    it('sends a string or a value as a text message and bytes as a bytes message', async () => {
      const [queue, client] = [unique(), await open()];
      await client.publish(queue, 'é');
      await client.publish(queue, Uint8Array.of(0, 255));
      await client.publish(queue, 'a', { messageType: 'bytes' });
      await client.publish(queue, Buffer.from('b'), { messageType: 'text' });
      await client.publish(queue, { id: 1 });
      for (const expected of ['text é', 'bytes 00ff', 'bytes 61', 'text b', 'text {"id":1}'])
        expect(await peer.ask('receive', jmsName(queue))).toBe(expected);
    });

    it('reaches a queue that JMS opens by a plain name, in both directions', async () => {
      const [name, client] = [unique(''), await open()];
      const destination = keepsPrefix ? name : `/queue/${name}`;
      const typed = (header) => (keepsPrefix ? { headers: { [header]: 'ANYCAST' } } : {});
      await client.publish(destination, 'there', typed('destination-type'));
      expect([await peer.ask('receive', name), await peer.ask('send', name, 'text', 'back')]).toEqual([
        'text there',
        'sent',
      ]);
      expect((await (await client.subscribe(destination, typed('subscription-type'))).receive()).text()).toBe(
        'back',
      );
    });

    it.each(['temporary queue', 'queue', 'temporary topic', 'topic'])('replies to a %s', async (kind) => {
      const queue = unique();
      await (await open()).consume(queue, (request) => request.reply('pong'));
      expect(await peer.ask('request', jmsName(queue), kind, 'id-1')).toBe('text pong for id-1');
    });

    it('replies to a request without a correlation id', async () => {
      const queue = unique();
      await (await open()).consume(queue, (request) => request.reply('pong'));
      // Artemis does not show STOMP the JMS id of a core message.
      const id = protocol === 'core' ? /^text pong for \d+,\d+$/ : /^text pong for its message id$/;
      expect(await peer.ask('request', jmsName(queue), 'temporary queue', '')).toMatch(id);
    });

    it.each([
      ['correlation id', {}],
      ['message id', { ownReplyQueue: true }],
      ['no id', { ownReplyQueue: true }],
    ])('gets replies from a service that answers with %s', async (id, options) => {
      const queue = unique();
      await peer.ask('serve', jmsName(queue), id);
      const [one, two] = [await open(), await open()];
      const ask = (client, body) => client.request(queue, body, { ...options, timeout: 10_000 });
      const replies = await Promise.all([ask(one, 'a'), ask(two, 'b'), ask(one, 'c')]);
      expect(replies.map((reply) => reply.text())).toEqual(['A', 'B', 'C']);
    });

    it('gets a reply on a queue that it names', async () => {
      const [queue, client] = [unique(), await open()];
      await peer.ask('serve', jmsName(queue), 'correlation id');
      const replyTo = unique(client.info.broker === 'artemis' ? 'queue://' : '/queue/');
      expect((await client.request(queue, 'a', { replyTo, timeout: 10_000 })).text()).toBe('A');
    });

    async function deadLettered(type, content) {
      const [queue, dead, client] = [unique(), unique(), await open()];
      await client.consume(queue, () => JSON.parse('{'), { onFailure: { deadLetter: dead } });
      await peer.ask('send', jmsName(queue), type, content);
      await client.errors.count(1);
      await client.close();
      return { queue, dead, broker: client.info.broker };
    }

    it.each([
      ['text', 'é'],
      ['bytes', '6162'],
      ['bytes', '00ff'],
    ])('dead-letters a %s message as one', async (type, content) => {
      const { dead } = await deadLettered(type, content);
      expect(await peer.ask('receive', jmsName(dead))).toBe(`${type} ${content}`);
    });

    it.each([
      ['map', 'a'],
      ['map', 'a,b,c,d,e,f,g,h'],
      ['object', 'x'],
    ])('leaves a failed %s message (%s) whole with the broker', async (type, content) => {
      const { queue, broker } = await deadLettered(type, content);
      const place = broker === 'activemq' ? 'ActiveMQ.DLQ' : jmsName(queue);
      expect(await peer.ask('receive', place)).toBe(`${type} ${content}`);
    });
  });
}
