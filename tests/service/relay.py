"""A link between a client and a broker that can be thin, and that notes what the client sends."""

import socket
import threading
import time
from contextlib import suppress

CONNECT, PUBLISH, PUBACK = 1, 3, 4


class Relay:
    """Towards the broker it carries `rate` bytes per second, and answers come `delay` late."""

    def __init__(self, broker_port, rate=1e12, delay=0.0, hang_ups=0):
        self._broker_port, self._rate, self._delay = broker_port, rate, delay
        self._hang_ups, self._server = hang_ups, socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self.protocols, self.most_in_flight, self._in_flight = [], 0, []
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with suppress(OSError):
            while client := self._server.accept()[0]:
                if self._hang_ups:
                    self._hang_ups -= 1
                    client.recv(999)
                    client.close()
                    continue
                broker = socket.create_connection(("127.0.0.1", self._broker_port))
                for way in ((client, broker, self._up), (broker, client, self._down)):
                    threading.Thread(target=self._carry, args=way, daemon=True).start()

    def _carry(self, source, sink, passing):
        with suppress(OSError, IndexError), source, source.makefile("rb") as stream:
            while head := stream.read(2):
                while head[-1] & 0x80:
                    head += bytes([stream.read(1)[0]])
                body = stream.read(sum((x & 0x7F) << 7 * k for k, x in enumerate(head[1:])))
                passing(head[0], body)
                sink.sendall(head + body)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def _up(self, first, body):
        time.sleep(len(body) / self._rate)
        if first >> 4 == CONNECT:
            self.protocols.append(body[6])
        elif first >> 4 == PUBLISH and first & 0b110:
            self._in_flight.append(None)
            self.most_in_flight = max(self.most_in_flight, len(self._in_flight))

    def _down(self, first, _):
        if first >> 4 == PUBACK:
            time.sleep(self._delay)
            self._in_flight.pop()
