# Sends one message from SOURCE on to TARGET with the stomp gem: PORT SOURCE TARGET.
require 'stomp'

port, source, target = ARGV
connection = Stomp::Connection.new(
  hosts: [{ host: '127.0.0.1', port: port.to_i, login: 'guest', passcode: 'guest' }],
  reliable: false,
  connect_headers: { 'accept-version' => '1.2', 'host' => '/' }
)
connection.subscribe(source, id: '0')
message = connection.receive
connection.publish(target, message.body, message.headers.select { |name, _| name.start_with?('my') })
connection.disconnect(receipt: 'bye')
