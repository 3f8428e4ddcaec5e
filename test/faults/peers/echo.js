// Sends one message from SOURCE on to TARGET with stompjs: PORT SOURCE TARGET.
import { Client } from '@stomp/stompjs';
import { TCPWrapper } from '@stomp/tcp-wrapper';

const [port, source, destination] = process.argv.slice(2);
const client = new Client({
  webSocketFactory: () => new TCPWrapper('127.0.0.1', Number(port)),
  connectHeaders: { login: 'guest', passcode: 'guest', host: '/' },
  onConnect: () =>
    client.subscribe(source, ({ headers, binaryBody }) => {
      const mine = Object.entries(headers).filter(([name]) => name.startsWith('my'));
      client.watchForReceipt('sent', () => process.exit());
      client.publish({ destination, binaryBody, headers: { ...Object.fromEntries(mine), receipt: 'sent' } });
    }),
});
client.activate();
