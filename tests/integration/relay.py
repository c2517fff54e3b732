"""A TCP relay that stands for the network between the daemon and a broker, and a PLC that counts its polls."""
import socket
import threading
import time

import pytest

from broker import Observer
from gateway import device
from support import eventually, hang_up, pollgate, unused_port


class Relay:
    def __init__(self, target):
        self.target, self.port = target, unused_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.accepted = 0
        self._mode, self._open, self._lock = "pass", [], threading.Lock()
        self._flowing = threading.Event()
        self._flowing.set()
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._listen, daemon=True).start()

    def cut(self):
        """Closes every connection, and each new one."""
        with self._lock:
            self._mode = "refuse"
            while self._open:
                hang_up(self._open.pop())

    def swallow(self):
        """Bytes vanish, and connections stay open."""
        self._mode = "swallow"

    def stall(self):
        """Bytes wait."""
        self._flowing.clear()

    def mend(self):
        self._mode = "pass"
        self._flowing.set()

    def close(self):
        self.cut()
        hang_up(self._listener)

    def _listen(self):
        while True:
            try:
                near = self._listener.accept()[0]
            except OSError:
                return
            self.accepted += 1
            with self._lock:
                self._join(near)

    def _join(self, near):
        if self._mode == "refuse":
            return near.close()
        try:
            far = socket.create_connection(("127.0.0.1", self.target))
        except OSError:
            return near.close()
        self._open += [near, far]
        for source, sink in ((near, far), (far, near)):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            threading.Thread(target=self._carry, args=[source, sink], daemon=True).start()

    def _carry(self, source, sink):
        try:
            while data := source.recv(65536):
                self._flowing.wait()
                if self._mode == "pass":
                    sink.sendall(data)
        except OSError:
            pass
        hang_up(sink)


@pytest.fixture(name="relay")
def relay_fixture(broker, gateway):
    """The gateway publishes through it."""
    made = Relay(broker.port)
    gateway.broker_url = made.url
    yield made
    made.close()


class Counter:
    """The tag plc/n rises by one with each poll, so a lost sample is a gap. `served[n]` is when n was read."""

    def __init__(self, plc):
        self.plc, self.served = plc, []
        plc.respond = self._respond

    def _respond(self, call):
        self.plc.hr[0], self.plc.hr[1] = divmod(len(self.served), 65536)
        self.served.append(time.monotonic())
        return self.plc.proper(call)

    def config(self, tags=None, **keys):
        keys = {"poll": "10ms", "timeout": "10s"} | keys
        return device(self.plc.url, {"n": 'address = "hr:0", type = "u32"'} | (tags or {}), **keys)

    def stop(self, gateway):
        """Stops the daemon with no request under way. The next run would repeat its reads, and so skip counts."""
        assert pollgate("ctl", "stop", "plc", "-c", gateway.config).returncode == 0
        eventually(lambda: time.monotonic() - self.served[-1] > 0.2)
        gateway.stop()

    def advance(self, polls):
        """Waits for that many more, and returns the count."""
        goal = len(self.served) + polls
        eventually(lambda: len(self.served) >= goal, 30)
        return goal


@pytest.fixture(name="counter")
def counter_fixture(plc):
    return Counter(plc)


def all_arrive(gateway, counter, polls=3):
    last = counter.advance(polls)
    eventually(lambda: {sample["value"] for sample in gateway.samples("plc/n")} >= set(range(last)), 60, gateway.log)


def retained(port, pattern="#"):
    """What a new subscriber is given."""
    late = Observer(port, pattern)
    # At the same QoS, this message cannot overtake the retained ones.
    late.client.subscribe("test/end", 1)
    late.publish("test/end", "")
    eventually(lambda: late.raw("test/end"))
    late.close()
    return {message.topic: message.payload for message in late.received if message.retain}
