export const HELP = `Usage: stomp-actors COMMAND [flags]

Commands:
  check [URL]                   Test the connection to a broker, and explain a failure
  send DEST [BODY]              Publish BODY or standard input, and wait for the broker to confirm it
    --file PATH                   Read the body from a file
    --lines                       Send each line that is not blank as a message of its own
    --binary                      Send a JMS bytes message, even if the body is text
  listen DEST                   Print each message's body on a line, and then acknowledge the message
    --json                        Print the headers too, as one JSON object on each line
    --gunzip                      Decompress gzip bodies
    --count N                     Stop after N messages
    --durable NAME                Use a durable topic subscription
    --selector EXPRESSION         Only the messages that match, where the broker has selectors
    --peek                        Show what a queue holds now, and leave it there
  move DEST [TO]                Send each message of a queue back to where it came from, or to the queue TO
    --count N, --selector EXPR    As for listen
  request DEST [BODY]           Publish a request, and print the reply
    --reply-to DEST               Receive the reply there, not on a temporary queue
    --file, --binary              As for send
    --json, --gunzip              As for listen
  serve                         Run an in-memory broker for development
    --host ADDRESS                The address to listen on (default 127.0.0.1)
    --port N, --ws-port N         The TCP and WebSocket ports (default 61613 and 15674)
    --login NAME                  Accept only this user, with --passcode

Connecting:
  --url URL                     stomp://, stomps://, ws://, wss:// or failover:(...) (default $STOMP_URL)
  --login NAME                  The user name (default $STOMP_LOGIN)
  --passcode SECRET             The password (default $STOMP_PASSCODE, which other users cannot see in ps)
  --vhost NAME                  The virtual host (default /)
  --client-id ID                The client id, which durable subscriptions belong to
  --broker NAME                 rabbitmq, activemq, artemis, spring, embedded or plain (default: detected)
  --connect-header NAME:VALUE   Add a header to CONNECT; may be repeated
  --ca FILE                     Trust this CA certificate
  --cert FILE, --key FILE       A client certificate and its key (passphrase in $STOMP_KEY_PASSPHRASE)
  --insecure                    Do not verify the server's certificate

Other flags:
  -H, --header NAME:VALUE       Add a header to SEND or SUBSCRIBE; may be repeated
  --timeout MS                  How long to wait for a confirm, the next message, a reply or a step of check
  -h, --help                    Print this text
  --version                     Print the version

Examples:
  stomp-actors check stomp://localhost:61613 --login guest
  export STOMP_URL=stomp://localhost:61613
  stomp-actors send /queue/orders '{"id":1}' -H content-type:application/json
  stomp-actors send /queue/orders --lines --file orders.jsonl
  stomp-actors listen /queue/orders --json --count 10
  stomp-actors listen /queue/orders.dead --peek --json
  stomp-actors move /queue/orders.dead

Exit codes: 0 done, 1 other failure, or messages stayed, 2 wrong usage or unreadable input, 3 cannot connect,
4 refused by the broker, 5 timed out, 6 sent but not confirmed, 130 interrupted`;
