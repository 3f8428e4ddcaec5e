import { connect } from 'stomp-actors';

for (const url of process.argv.slice(2)) {
  const client = await connect(url);
  const subscription = await client.subscribe('/topic/a');
  await client.publish('/topic/a', 'é');
  console.log((await subscription.receive()).text());
  await client.close();
}
