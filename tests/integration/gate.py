"""A relay that reads MQTT, and so can stand for a broker's quota, access list or missing feature."""
import socket
import threading
import time
from collections import deque
from dataclasses import dataclass

import pytest

from support import hang_up, unused_port

CONNECT, PUBLISH, PUBACK, SUBSCRIBE, UNSUBSCRIBE, DISCONNECT = 1, 3, 4, 8, 10, 14
PASS, DISCARD, HANG_UP = "pass", "discard", "hang up"


@dataclass
class Packet:
    kind: int
    time: float
    topic: str = ""
    payload: bytes = b""
    qos: int = 0
    retain: bool = False  # in a CONNECT, that of the will
    version: int = 0  # of the client's protocol: 4 for MQTT 3.1.1, and 5
    properties: bytes = b""
    id: bytes = b""
    acknowledged: bool = False


def packets(connection):
    """Gives each packet's bytes, and what they say."""
    version = 0
    with connection.makefile("rb") as stream:
        while head := stream.read(1):
            size = shift = 0
            while shift == 0 or head[-1] > 127:
                head += stream.read(1) or b"\0"
                size, shift = size | (head[-1] & 127) << shift, shift + 7
            body = stream.read(size)
            version = body[6] if head[0] >> 4 == CONNECT else version
            packet = Packet(head[0] >> 4, time.monotonic(), id=body[:2], version=version)
            if packet.kind == CONNECT:
                packet.retain = bool(body[7] & 0x20)
            if packet.kind in (PUBLISH, SUBSCRIBE):
                rest = body if packet.kind == PUBLISH else body[3 if version == 5 else 2:]
                end = 2 + int.from_bytes(rest[:2], "big")
                packet.topic = rest[2:end].decode()
            if packet.kind == PUBLISH:
                packet.qos, packet.retain = head[0] >> 1 & 3, bool(head[0] & 1)
                start = end + (2 if packet.qos else 0)
                packet.id, packet.payload = body[end:start], body[start:]
                if version == 5:
                    end = 1 + packet.payload[0]
                    packet.properties, packet.payload = packet.payload[1:end], packet.payload[end:]
            yield head + body, packet


class Gate:
    """`rule(packet)` decides on each PUBLISH and SUBSCRIBE. `answer(bytes, packet)` may change what the broker says.

    `admit(packet)` decides on each CONNECT. It may give the bytes of a refusal, after which the gate hangs up.
    """

    def __init__(self, target):
        self.target, self.port = target, unused_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.rule, self.answer = lambda packet: PASS, lambda data, packet: data
        self.admit = lambda packet: PASS
        self.is_open, self.connections, self.most_in_flight = True, 0, 0
        self.sent = []  # every packet of the client
        self._sockets = [socket.create_server(("127.0.0.1", self.port))]
        threading.Thread(target=self._listen, args=self._sockets[:], daemon=True).start()

    def published(self):
        return [packet for packet in self.sent[:] if packet.kind == PUBLISH]

    def times(self, kind):
        return [packet.time for packet in self.sent[:] if packet.kind == kind]

    def cut(self):
        for each in self._sockets[1:]:
            hang_up(each)

    def close(self):
        for each in self._sockets[:]:
            hang_up(each)

    def _listen(self, listener):
        while True:
            try:
                near = listener.accept()[0]
            except OSError:
                return
            try:
                if not self.is_open:
                    raise ConnectionRefusedError
                far = socket.create_connection(("127.0.0.1", self.target))
            except OSError:
                near.close()
                continue
            self.connections += 1
            self._sockets += [near, far]
            in_flight = {}
            for each in (near, far):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            for step, source, sink in ((self._down, far, near), (self._up, near, far)):
                threading.Thread(target=self._carry, args=[step, source, sink, in_flight], daemon=True).start()

    @staticmethod
    def _carry(step, source, sink, in_flight):
        try:
            for data, packet in packets(source):
                if (data := step(data, packet, in_flight, source)) is None:
                    break
                sink.sendall(data)
        except (OSError, ValueError):
            pass
        hang_up(source)
        hang_up(sink)

    def _up(self, data, packet, in_flight, client):
        self.sent.append(packet)
        if packet.qos:
            in_flight[packet.id] = packet
            self.most_in_flight = max(self.most_in_flight, len(in_flight))
        verdict = self.rule(packet) if packet.topic else PASS
        if packet.kind == CONNECT and isinstance(verdict := self.admit(packet), bytes):
            client.sendall(verdict)
            return None
        return {PASS: data, DISCARD: b"", HANG_UP: None}[verdict]

    def _down(self, data, packet, in_flight, _broker):
        if packet.kind == PUBACK and packet.id in in_flight:
            in_flight.pop(packet.id).acknowledged = True
        return self.answer(data, packet)


def quota(per_second):
    """A rule that discards the excess, and leaves it unanswered."""
    passed = deque()

    def rule(packet):
        while passed and passed[0] < packet.time - 1:
            passed.popleft()
        if len(passed) >= per_second:
            return DISCARD
        passed.append(packet.time)
        return PASS
    return rule


@pytest.fixture(name="gate")
def gate_fixture(broker, gateway):
    """The gateway publishes through it."""
    made = Gate(broker.port)
    gateway.broker_url = made.url
    yield made
    made.close()
