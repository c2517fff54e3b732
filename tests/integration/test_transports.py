"""UDP, and RTU and ASCII over TCP and over a serial port, whose replies carry nothing that ties them to a request."""
import os
import socket
import struct
import subprocess
import threading
import time

import pytest

from gateway import device
from polling import GOOD, ONE_TAG, TWO_TAGS, assert_never_mixed_up, fill, seen, write
from pymodbus_plc import PymodbusPlc
from pymodbus_versions import crc
from support import ROOT, eventually, hang_up, pollgate, unused_port


@pytest.fixture
def cable(new_cable):
    return new_cable()


@pytest.fixture(params=["rtu+tcp", "rtu", "ascii+tcp", "ascii", "udp"])
def line(request, new_cable):
    """A URL, and the pymodbus behind it."""
    if request.param in ("rtu", "ascii"):
        cable = new_cable(request.param)
        return cable.url, cable.plc
    plc = PymodbusPlc(request.param)
    request.addfinalizer(plc.power_off)
    return plc.url, plc


def test_all_tables_and_an_exception(gateway, line):
    url, plc = line
    plc.hr[0], plc.ir[124], plc.coil[9], plc.di[3] = 0x0D0A, 0x1113, True, True
    tags = {address: f'address = "{address}"' for address in ("hr:0", "ir:0", "ir:124", "coil:9", "di:3", "hr:1000")}
    gateway.run(device(url, tags, timeout="2s", max_gap=125)
                + device(url, ONE_TAG, "far", unit_id=250, timeout="2s", driver="asio"))
    for tag, value in {"plc/hr:0": 0x0D0A, "plc/ir:124": 0x1113, "plc/coil:9": True, "plc/di:3": True,
                       "far/a": 0x0D0A}.items():
        gateway.sample(tag, value=value, code=GOOD)
    gateway.sample("plc/hr:1000", reason="config_error")


def test_writes(gateway, line):
    url, plc = line
    gateway.run(device(url, {"word": 'address = "hr:0", writable = true', "coil": 'address = "coil:1", writable = true',
                             "long": 'address = "hr:2", type = "u32", writable = true'}, timeout="2s"),
                mqtt="commands = true")
    gateway.sample("plc/word", code=GOOD)
    for tag, value in {"word": 7, "coil": "true", "long": 0x10002}.items():
        assert write(gateway, f"plc/{tag}", value) == "ok"
    assert (plc.hr[:4], plc.coil[1]) == ([7, 0, 1, 2], True)


def test_a_late_reply_lands_nowhere(gateway, line):
    url, plc = line
    replies = []

    def dawdle(response):
        replies.append(response)
        time.sleep({4: 0.4, 11: 0.7}.get(len(replies), 0))
    fill(plc)
    plc.before_reply = dawdle
    gateway.run(device(url, TWO_TAGS, timeout="300ms", retries=0))
    eventually(lambda: len(replies) > 24, 30)
    assert_never_mixed_up(gateway)


def test_a_port_that_vanishes_is_opened_again(gateway, cable):
    cable.plc.hr[0] = 1
    gateway.run(device(cable.url, ONE_TAG, hard_error_after="200ms"))
    gateway.sample("plc/a", value=1, code=GOOD)
    cable.pull_out()
    gateway.sample("plc/a", value=None, reason="comm_failure")
    cable.plug_in()
    cable.plc.hr[0] = 2
    gateway.sample("plc/a", value=2, code=GOOD)


def test_a_port_in_use_is_left_alone(gateway, cable):
    cable.plc.hr[0] = 7
    assert pollgate("read", cable.url, "hr:0", "--type", "u16").stdout == "7\n"
    gateway.run(device(cable.url, ONE_TAG))
    gateway.sample("plc/a", value=7)
    done = pollgate("read", cable.url, "hr:0")
    assert done.returncode == 1 and "another program is using it" in done.stderr


def test_a_virtual_port_that_ignores_parity_can_be_opened_twice(new_cable):
    cable = new_cable("ascii")
    cable.plc.hr[0] = 7
    assert [pollgate("read", cable.url, "hr:0", "--type", "u16").stdout for _ in range(2)] == ["7\n"] * 2


def test_a_port_that_cannot_do_rs485_says_so(cable):
    done = pollgate("read", cable.url + "&rs485=true", "hr:0")
    assert done.returncode == 1 and f"cannot switch {cable.near} to RS-485: its driver cannot" in done.stderr


def test_rs485_is_switched_on_with_the_boards_polarity_and_checked(cable, tmp_path):
    subprocess.run(["cc", "-shared", "-fPIC", "-o", tmp_path / "rs485.so", ROOT / "tests/integration/fake_rs485.c"],
                   check=True)
    env = os.environ | {"LD_PRELOAD": str(tmp_path / "rs485.so"), "FAKE_RS485_LOG": str(tmp_path / "modes"),
                        "ASAN_OPTIONS": "verify_asan_link_order=0"}
    assert pollgate("read", cable.url, "hr:0", env=env).returncode == 0 and not (tmp_path / "modes").exists()
    assert pollgate("read", cable.url + "&rs485=true", "hr:0", env=env).returncode == 0
    assert (tmp_path / "modes").read_text() == "flags 5, delay 2\n"
    done = pollgate("read", cable.url + "&rs485=true", "hr:0", env=env | {"FAKE_RS485_IGNORES": "1"})
    assert "its driver cannot" in done.stderr


def test_a_udp_device_is_missed_and_found_again_through_stray_datagrams(gateway):
    port = unused_port()
    gateway.run(device(f"udp://127.0.0.1:{port}", ONE_TAG, hard_error_after="100ms"))
    gateway.logged(f"nothing listens at udp://127.0.0.1:{port}")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as plc:
        plc.bind(("127.0.0.1", port))
        plc.settimeout(15)
        for _ in range(20):
            request, sender = plc.recvfrom(300)
            reply = request[:2] + bytes.fromhex("0000 0005 01 03 02 006F")
            for datagram in (b"", reply[:-1], b"\x70", b"rubbish", reply):
                plc.sendto(datagram, sender)
    eventually(lambda: 111 in seen(gateway, "plc/a", "value"))
    assert seen(gateway, "plc/a", "value") <= {None, 111}


class Converter:
    """A serial converter with `TWO_TAGS` behind it, in a device that has only holding registers.

    Replace `answer(function, address, count)` to change the device's PDU, and `respond(unit, frame)` to change what
    becomes of its frame. `send` reaches whoever is on.
    """

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"rtu+tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.requests = 0
        self.hr = {0: 111, 500: 222}
        self.answer = self.proper
        self.respond = lambda unit, frame: self.send(frame)
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self):
        hang_up(self._listener)

    def proper(self, function, address, count):
        if function != 3:
            return bytes([function + 128, 1])
        return struct.pack(f">BB{count}H", 3, 2 * count, *(self.hr.get(address + i, 0) for i in range(count)))

    def send(self, frame):
        try:
            self._connection.sendall(frame)
        except OSError:
            pass

    def _serve(self):
        while True:
            try:
                self._connection = self._listener.accept()[0]
            except OSError:
                return
            self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            with self._connection:
                self._converse()

    def _converse(self):
        try:
            while request := self._connection.recv(8, socket.MSG_WAITALL):
                unit, *read = struct.unpack_from(">BBHH", request)
                body = bytes([unit]) + self.answer(*read)
                self.requests += 1
                self.respond(unit, body + struct.pack(">H", crc(body)))
        except OSError:
            pass


@pytest.fixture
def converter():
    made = Converter()
    yield made
    made.close()


def test_a_late_reply_in_place_of_the_true_one_lands_nowhere(gateway, converter):
    held = []

    def respond(_, frame):
        if converter.requests == 4:
            held.append(frame)
        else:
            converter.send(held.pop() if held else frame)
    converter.respond = respond
    gateway.run(device(converter.url, TWO_TAGS, timeout="300ms", retries=0))
    eventually(lambda: converter.requests > 12)
    assert_never_mixed_up(gateway)


@pytest.mark.parametrize("at_once", [True, False])
def test_a_doubled_reply_lands_nowhere(gateway, converter, at_once):
    frames = []

    def respond(_, frame):
        frames.append(frame)
        converter.send(frame * 2 if at_once else b"".join(frames[-2:]))
    converter.respond = respond
    gateway.run(device(converter.url, TWO_TAGS, timeout="2s"))
    eventually(lambda: converter.requests > 12)
    assert_never_mixed_up(gateway)


def test_a_device_that_ignores_the_count_is_polled(gateway, converter):
    converter.answer = lambda function, address, _: converter.proper(function, address, 1)
    gateway.run(device(converter.url, TWO_TAGS))
    eventually(lambda: converter.requests > 40, explain=gateway.log)
    assert_never_mixed_up(gateway)
    for value in (111, 333):  # with 111, each reply looks like a copy of the one before
        converter.hr[500] = value
        gateway.sample("plc/b", value=value, code=GOOD)
        enough = converter.requests + 20
        eventually(lambda: converter.requests > enough, explain=gateway.log)
    assert seen(gateway, "plc/a", "value") == {111}
    assert seen(gateway, "plc/a", "code") == seen(gateway, "plc/b", "code") == {GOOD}


def test_a_sync_read_leaves_a_write_only_register_alone(gateway, converter):
    reads = set()

    def answer(function, address, count):
        reads.update((function, address + i) for i in range(count))
        return bytes([4, 2 * count]) + bytes(2 * count) if function == 4 else converter.proper(function, address, count)
    converter.answer = answer
    tags = {"a": 'address = "ir:0"', "out": 'address = "hr:0", writable = true, write = { only = true }'}
    gateway.run(device(converter.url, tags, max_gap=0))
    gateway.sample("plc/a", code=GOOD)
    assert (3, 0) not in reads


def test_a_wrong_crc_is_no_reading(gateway, converter):
    converter.respond = lambda _, frame: converter.send(frame[:3] + b"\x01" + frame[4:])
    gateway.run(device(converter.url, ONE_TAG))
    gateway.logged("plc", "wrong CRC")
    gateway.sample("plc/a", reason="comm_failure")
    assert seen(gateway, "plc/a", "value") == {None}


def test_a_dead_unit_leaves_its_neighbour_good(gateway, converter):
    converter.respond = lambda unit, frame: converter.send(frame if unit == 1 else b"")
    gateway.run(device(converter.url, ONE_TAG, "dead", unit_id=2, timeout="200ms", hard_error_after="100ms")
                + device(converter.url, TWO_TAGS, timeout="2s"))
    gateway.message("device/dead", state="hard_error")
    eventually(lambda: converter.requests > 40)
    assert_never_mixed_up(gateway)
    assert seen(gateway, "plc/a", "code") == {GOOD}
