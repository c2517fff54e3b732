"""How the cost of one device grows with its outputs and its guards."""
import socket
import struct
import threading
import time
from typing import Callable

from measure import Figures
from rig import Failure, Rig, check_running, cpu_seconds, mebibytes, wait_until

REQUEST = struct.Struct(">HHHBBHH")


class Device:
    """Confirms each write of one register. Its registers all hold the number of its scans, as heartbeats do."""

    def __init__(self, rig: Rig) -> None:
        self.scans = 0
        self.writes = 0
        self._listener = rig.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        with self._listener.accept()[0] as client:
            try:
                while len(request := client.recv(REQUEST.size, socket.MSG_WAITALL)) == REQUEST.size:
                    client.sendall(self._answer(request))
            except ConnectionError:
                pass  # The daemon resets its connections when it stops.

    def _answer(self, request: bytes) -> bytes:
        transaction, _, _, unit, function, address, count = REQUEST.unpack(request)
        if function == 6:
            self.writes += 1
            return request
        self.scans += address == 0
        data: bytes = struct.pack(">H", self.scans % 0x10000) * count
        return struct.pack(">HHHBBB", transaction, 0, 3 + len(data), unit, function, len(data)) + data


def watch(rig: Rig, seconds: float, keys: str, work_done: Callable[[Device], int], due_a_second: float) -> Figures:
    """Gives every tag these keys. A daemon that does not keep up shows in its rate."""
    device = Device(rig)
    tags = "".join(f'[[device.tag]]\nname = "t{tag}"\naddress = "hr:{tag}"\n{keys}\n' for tag in range(rig.setup.tags))
    rig.config.write_text(
        f'[gateway]\nname = "bench"\nstate_dir = "state"\ndriver = "{rig.setup.driver}"\n[log]\nvalues = false\n'
        f'[[device]]\nname = "d"\nurl = "tcp://127.0.0.1:{device.port}"\npoll = "{rig.setup.period_ms}ms"\n{tags}')
    daemon = rig.start(rig.build / "pollgate", "run", "-c", rig.config)
    if not wait_until(lambda: work_done(device) >= 2 * due_a_second, 60, daemon):
        raise Failure("the device got too few requests in a minute")
    time.sleep(0.5)  # The writes come in bursts, and the watch must not begin or end inside one.
    began, work, cpu = time.monotonic(), work_done(device), cpu_seconds(daemon)
    time.sleep(seconds)
    check_running(daemon)
    cpu, work, elapsed = cpu_seconds(daemon) - cpu, work_done(device) - work, time.monotonic() - began
    return {"core": 100 * cpu / elapsed, "rate": 100 * work / (due_a_second * elapsed),
            "mib": mebibytes(daemon, "VmRSS"), "delivered": work}


def outputs(rig: Rig, seconds: float) -> Figures:
    keys = 'writable = true\nwrite = { only = true, on_connect = 1, every = "1s" }'
    return watch(rig, seconds, keys, lambda device: device.writes, rig.setup.tags)


def guards(rig: Rig, seconds: float) -> Figures:
    return watch(rig, seconds, "guard = true", lambda device: device.scans, 1000 / rig.setup.period_ms)
