"""Sends one message from SOURCE on to TARGET with stomp.py: PORT SOURCE TARGET."""
import queue
import sys

import stomp

port, source, target = sys.argv[1:]
arrived = queue.Queue()


class Listener(stomp.ConnectionListener):
    def on_message(self, frame):
        arrived.put(frame)


connection = stomp.Connection12([("127.0.0.1", int(port))], vhost="/", auto_decode=False)
connection.set_listener("", Listener())
connection.connect("guest", "guest", wait=True)
connection.subscribe(source, id="0")
frame = arrived.get(timeout=20)
connection.send(target, frame.body, headers={name: value for name, value in frame.headers.items() if name.startswith("my")})
connection.disconnect(receipt="bye")
