"""libmodbus sends and receives what the manual says, and polling carries on where it cannot."""
import json
import os
import re
import resource
import struct
import subprocess
from pathlib import Path

import pytest

from gateway import device
from polling import GOOD, ONE_TAG, more_calls, write
from pymodbus_plc import PymodbusPlc
from support import POLLGATE

RTU_READ = bytes.fromhex("01 03 0000 0001 840A")
RTU_SYNC_READ = bytes.fromhex("01 02 0000 0001 B9CA")  # a unit's first reply may be a copy from the previous run
RTU_LONGER_READ = bytes.fromhex("01 03 0000 0002 C40B")  # if a poll and a read-back follow each other
RTU_WRITE = bytes.fromhex("01 06 0000 0007 C808")
OUTPUT = {"a": 'address = "hr:0", writable = true'}


class Spy:
    """Starts the daemon, and tells which frames went through libmodbus."""

    def __init__(self, gateway, library, log):
        self._gateway, self._library, self._log = gateway, library, log
        log.touch()

    def run(self, body, driver="libmodbus", **options):
        self._gateway.configure(body, mqtt="commands = true", driver=driver)
        self._gateway.start(env={"LD_PRELOAD": str(self._library), "LIBMODBUS_SPY_LOG": str(self._log),
                                 "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"},
                            **options)

    def frames(self, direction):
        return [bytes.fromhex(frame) for frame in re.findall(rf"{direction} (\w+)\n", self._log.read_text())]

    def library_takes_ids(self):
        loaded = re.search(r"/\S+/libmodbus\.so\S*", Path(f"/proc/{self._gateway.process.pid}/maps").read_text())
        return b"modbus_send_raw_request_tid" in Path(loaded[0]).read_bytes()


@pytest.fixture(scope="session")
def spy_library(tmp_path_factory):
    library = tmp_path_factory.mktemp("spy") / "spy.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("libmodbus_spy.c")], check=True)
    return library


@pytest.fixture
def spy(gateway, spy_library, tmp_path):
    return Spy(gateway, spy_library, tmp_path / "frames")


@pytest.fixture
def url(request, new_cable):
    """Of a pymodbus with the scheme that the test asks for."""
    if request.param in ("rtu", "ascii"):
        return new_cable(request.param).url
    plc = PymodbusPlc(request.param)
    request.addfinalizer(plc.power_off)
    return plc.url


def read_and_write(gateway):
    gateway.sample("plc/a", value=0, code=GOOD)
    assert write(gateway, "plc/a", 7) == "ok"
    gateway.sample("plc/a", value=7, code=GOOD)


def as_it_arrived(call):
    return call.frame(struct.pack(">BHH", call.function, call.address, call.count) + call.rest)


def allow_many_descriptors():
    resource.setrlimit(resource.RLIMIT_NOFILE, (4096, 4096))


def use_up_the_low_descriptors():
    allow_many_descriptors()
    for number in range(3, 1024):
        os.dup2(2, number)


@pytest.mark.parametrize("url", ["rtu", "rtu+tcp"], indirect=True)
def test_it_frames_and_sends_rtu(gateway, spy, url):
    spy.run(device(url, OUTPUT, timeout="5s"))
    read_and_write(gateway)
    sent = spy.frames("sent")
    assert set(sent) - {RTU_LONGER_READ} == {RTU_READ, RTU_SYNC_READ, RTU_WRITE} and sent.count(RTU_WRITE) == 1


def test_it_receives_tcp_and_sends_it_if_it_takes_a_transaction_id(gateway, spy, plc):
    spy.run(device(plc.url, OUTPUT, timeout="5s", unit_id=250))
    read_and_write(gateway)
    more_calls(plc, 2)
    calls = plc.calls[:-1]
    assert spy.frames("sent")[:len(calls)] == [as_it_arrived(call) for call in calls if spy.library_takes_ids()]
    assert [frame[:2] for frame in spy.frames("received")[:len(calls)]] == [as_it_arrived(call)[:2] for call in calls]
    assert len({call.transaction for call in calls}) == len(calls)


@pytest.mark.parametrize("url", ["udp"], indirect=True)
def test_it_sends_udp_if_it_takes_a_transaction_id(gateway, spy, url):
    spy.run(device(url, OUTPUT, timeout="5s"))
    read_and_write(gateway)
    requests = {RTU_READ[:-2], RTU_WRITE[:-2]} if spy.library_takes_ids() else set()
    assert {frame[6:] for frame in spy.frames("sent")} == requests and not spy.frames("received")


@pytest.mark.parametrize("url, driver", [("ascii", "libmodbus"), ("ascii+tcp", "libmodbus"), ("tcp", "asio")],
                         indirect=["url"])
def test_it_has_no_part_in_ascii_or_the_other_driver(gateway, spy, url, driver):
    spy.run(device(url, OUTPUT, timeout="5s"), driver)
    read_and_write(gateway)
    assert not spy.frames("sent") and not spy.frames("received")


def test_a_descriptor_above_1023_just_works(gateway, spy, plc):
    spy.run(device(plc.url, OUTPUT, timeout="5s"), preexec_fn=use_up_the_low_descriptors, close_fds=False)
    read_and_write(gateway)
    assert bool(spy.frames("sent")) == spy.library_takes_ids() and not spy.frames("received")
    assert "libmodbus" not in gateway.log()


def test_more_connections_than_there_are_low_descriptors(gateway):
    count = 1100
    plant = subprocess.Popen([Path(POLLGATE).parent / "tests/bench/bench_plant", str(count), "0"], text=True,
                             stdin=subprocess.PIPE, stdout=subprocess.PIPE, preexec_fn=allow_many_descriptors)
    with plant:
        ports = json.loads(plant.stdout.readline())["ports"]
        gateway.run("".join(device(f"tcp://127.0.0.1:{port}", ONE_TAG, f"d{port}", poll="1h", timeout="10s")
                            for port in ports))
        for port in ports:
            gateway.sample(f"d{port}/a", code=GOOD)
        gateway.stop()
