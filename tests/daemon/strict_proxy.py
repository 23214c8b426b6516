"""A front for Mosquitto that hangs up, as managed brokers do, on limits that Mosquitto does not enforce."""

import socket
import socketserver
import threading
import time
from contextlib import suppress

PUBLISH, PUBACK = 3, 4


def packets(connection):
    """Each whole MQTT packet, until the connection ends."""
    with suppress(OSError, IndexError), connection.makefile("rb") as stream:
        while True:
            head, length = stream.read(2), 0
            while head[-1] & 128:
                head += bytes([stream.read(1)[0]])
            for byte in reversed(head[1:]):
                length = length << 7 | byte & 127
            yield head + stream.read(length)


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        self.sent = self.acknowledged = 0
        with socket.create_connection(("127.0.0.1", self.server.broker_port)) as broker:
            threading.Thread(target=self.answer, args=(broker,), daemon=True).start()
            with suppress(OSError):
                for packet in packets(self.request):
                    if packet[0] >> 4 == PUBLISH:
                        self.sent += 1
                        unacknowledged = self.sent - self.acknowledged
                        self.server.max_unacknowledged = max(self.server.max_unacknowledged, unacknowledged)
                        if self.server.objects_to(packet):
                            break
                    broker.sendall(packet)
                broker.shutdown(socket.SHUT_RDWR)

    def answer(self, broker):
        with suppress(OSError):
            for packet in packets(broker):
                if packet[0] >> 4 == PUBACK:
                    # Slow, so that a sender that ignores the window gets ahead.
                    time.sleep(0.002)
                    self.acknowledged += 1
                self.request.sendall(packet)
            self.request.shutdown(socket.SHUT_RDWR)


class StrictProxy(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True

    def __init__(self, broker, port=0, objects_to=lambda _packet: False):
        super().__init__(("127.0.0.1", port), _Relay)
        self.broker_port, self.objects_to = broker.port, objects_to
        self.url = f"mqtt://127.0.0.1:{self.server_address[1]}"
        self.max_unacknowledged = 0
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
