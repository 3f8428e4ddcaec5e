export const HELP = `Usage: stomp-actors COMMAND [flags]

  check [URL]             Find out whether, or why not, a broker lets you in
  send DEST [BODY]        Publish the argument, a file or standard input, confirmed
    --file PATH             Read the body from a file
    --lines                 Send each line that is not blank as a message
    --binary                Make it a JMS bytes message even if it is text
  listen DEST             Print each body and a line feed; acknowledge what was written
    --json                  Print JSON lines with the headers
    --count N               Stop after N messages
    --gunzip                Unpack gzip bodies
    --durable NAME          Use a durable topic subscription
  request DEST [BODY]     Publish, and print the reply (--file, --json, --gunzip, --reply-to DEST)
  serve                   Run a broker for development (--host, --port, --ws-port, --login, --passcode)

Server:
  --url URL               stomp://, stomps://, ws://, wss:// or failover:(...); or STOMP_URL
  --login NAME            Or STOMP_LOGIN
  --passcode SECRET       Or STOMP_PASSCODE, which other users of the machine cannot see
  --vhost NAME   --client-id ID   --broker DIALECT   --connect-header NAME:VALUE
  --ca FILE   --cert FILE   --key FILE (STOMP_KEY_PASSPHRASE)   --insecure

Also:
  -H, --header NAME:VALUE A header of SEND or SUBSCRIBE; may be repeated
  --timeout MS            The wait for a confirm, the next message, a reply or a step
  -h, --help   --version

Examples:
  stomp-actors check stomp://localhost:61613 --login guest
  stomp-actors send /queue/orders '{"id":1}' -H content-type:application/json
  stomp-actors send /queue/orders --lines --file orders.jsonl
  stomp-actors listen /queue/orders --json --count 10

Exit codes: 0 done, 1 other failure, 2 wrong usage or unreadable input, 3 cannot connect,
4 refused by the broker, 5 timed out, 6 outcome unknown, 130 interrupted`;
