"""An RS-485 line at 19200 baud behind a converter, and a plain client for it."""
import socket
import struct
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

CHARACTER_SECONDS = 10 / 19200
SILENCE_CHARACTERS = 3.5
TURNAROUND_SECONDS = 0.015
TIMEOUT_SECONDS = 1
BLOCKS, BLOCK_SIZE, BLOCK_SPACING = 24, 20, 1000
MOST_REGISTERS = 125


def crc(body: bytes) -> bytes:
    value = 0xFFFF
    for byte in body:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return value.to_bytes(2, "little")


def wire_seconds(body: bytes) -> float:
    """The time for a unit id and a PDU, with their CRC and the silence that ends a frame."""
    return (len(body) + 2 + SILENCE_CHARACTERS) * CHARACTER_SECONDS


@dataclass(frozen=True)
class Kind:
    """The units share the blocks evenly. With `lose_every`, one request in so many gets no reply."""

    scheme: str
    units: int
    lose_every: int = 0
    all_zero: bool = False

    def __str__(self) -> str:
        state = f"1 in {self.lose_every} lost" if self.lose_every else "all zero" if self.all_zero else "healthy"
        return f"{self.scheme}, {self.units} unit{'s' if self.units > 1 else ''}, {state}"

    def unit_ids(self) -> list[int]:
        return list(range(1, self.units + 1))

    def addresses(self) -> list[int]:
        """Where the blocks of each unit begin."""
        return [block * BLOCK_SPACING for block in range(BLOCKS // self.units)]

    def frame(self, transaction: bytes, body: bytes) -> bytes:
        if self.scheme == "tcp":
            return transaction + struct.pack(">HH", 0, len(body)) + body
        return body + crc(body)


class Line:
    """Serves one request at a time, however many connections it has."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._requests = 0
        self._wire = threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        """Every read request has the same size, and the line gets no other."""
        start, size = (6, 12) if self._kind.scheme == "tcp" else (0, 8)
        with client, suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            while len(frame := client.recv(size, socket.MSG_WAITALL)) == size:
                if reply := self._exchange(frame[start:start + 6]):
                    client.sendall(self._kind.frame(frame[:2], reply))

    def _exchange(self, request: bytes) -> bytes:
        """Takes as long as the line would. Gives nothing for a request that is lost."""
        with self._wire:
            self._requests += 1
            lost = self._kind.lose_every and self._requests % self._kind.lose_every == 0
            reply = b"" if lost else self._answer(request)
            time.sleep(wire_seconds(request) + (TURNAROUND_SECONDS + wire_seconds(reply) if reply else 0))
            return reply

    def _answer(self, request: bytes) -> bytes:
        unit, function, address, count = struct.unpack(">BBHH", request)
        if function not in (3, 4):
            return bytes([unit, function | 0x80, 1])
        if not 1 <= count <= MOST_REGISTERS:
            return bytes([unit, function | 0x80, 3])
        values = [0 if self._kind.all_zero else (self._requests + address + i) % 65536 for i in range(count)]
        return struct.pack(f">BBB{count}H", unit, function, 2 * count, *values)


class PlainClient:
    """Reads the blocks in turn, asks again after a time-out, and takes whatever comes for the reply."""

    def __init__(self, kind: Kind, port: int) -> None:
        self.readings = 0
        self._kind = kind
        self._socket = socket.create_connection(("127.0.0.1", port), TIMEOUT_SECONDS)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        threading.Thread(target=self._poll, daemon=True).start()

    def close(self) -> None:
        self._socket.shutdown(socket.SHUT_RDWR)

    def _poll(self) -> None:
        with self._socket, suppress(OSError):
            while True:
                for unit in self._kind.unit_ids():
                    for address in self._kind.addresses():
                        self._read(self._kind.frame(b"\0\1", struct.pack(">BBHH", unit, 3, address, BLOCK_SIZE)))

    def _read(self, request: bytes) -> None:
        while True:
            self._socket.sendall(request)
            with suppress(TimeoutError):
                if self._socket.recv(300):
                    break
        self.readings += 1
        if self._kind.scheme != "tcp":
            time.sleep(SILENCE_CHARACTERS * CHARACTER_SECONDS)  # RTU asks a client to pause between frames.
