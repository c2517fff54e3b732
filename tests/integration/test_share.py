"""Other Modbus clients through [[share]], over real sockets. tests/simulation has the rules of order and time."""
import json
import re
import socket
import struct
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from pymodbus.client import ModbusTcpClient

from gateway import Gateway, device
from polling import GOOD, ONE_TAG, seen
from support import accepts, both_drivers, eventually, hang_up, pollgate, unused_port
from web import Web


def share(port, keys="", name="plc"):
    return f'[[share]]\nlisten = "127.0.0.1:{port}"\ndevice = "{name}"\n{keys}\n'


def frame(pdu, transaction=7, unit=1):
    body = bytes.fromhex(pdu)
    return struct.pack(">HHHB", transaction, 0, len(body) + 1, unit) + body


class RawClient:
    def __init__(self, port, source="127.0.0.1"):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=20, source_address=(source, 0))
        self.send = self.socket.sendall

    def hear(self):
        """The next frame, or nothing once the share has hung up."""
        try:
            header = self._take(6)
            return header and header + self._take(header[5])
        except ConnectionResetError:
            return b""

    def ask(self, pdu, unit=1):
        self.send(frame(pdu, unit=unit))
        return self.hear()[7:].hex().upper()

    def _take(self, count):
        taken = b""
        while len(taken) < count and (more := self.socket.recv(count - len(taken))):
            taken += more
        return taken


@pytest.fixture
def port():
    return unused_port()


@pytest.fixture
def connect(request, port):
    def make(**options):
        made = RawClient(port, **options)
        request.addfinalizer(made.socket.close)
        return made
    return make


@pytest.fixture
def start(gateway, plc, port):
    """Shares `plc`, whose registers hold 100 more than their address."""
    def run(keys="", tags=ONE_TAG, driver="libmodbus", **device_keys):
        plc.hr.update({address: 100 + address for address in range(200)})
        gateway.run(share(port, keys) + device(plc.url, tags, **{"timeout": "5s"} | device_keys), driver=driver)
        gateway.sample("plc/a", code=GOOD)
    return run


def mbpoll(port, options, *values):
    done = subprocess.run(["mbpoll", "-1", "-0", "-o", "10", "-p", str(port), *options.split(), "127.0.0.1",
                           *map(str, values)], capture_output=True, text=True, timeout=30)
    assert done.returncode == 0, done.stderr
    return [int(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]


def write_and_read_together(port):
    """Three pymodbus clients and mbpoll, each with registers of its own."""
    def pymodbus(address):
        with ModbusTcpClient("127.0.0.1", port=port, timeout=15) as client:
            for value in range(10):
                assert not client.write_registers(address, [value, address], slave=1).isError()
                assert client.read_holding_registers(address, count=2, slave=1).registers == [value, address]
    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(pymodbus, address) for address in (10, 20, 30)]
        for options, values in [("-t 4 -r 40", [7]), ("-t 4 -r 50", [1, 2, 3]), ("-t 0 -r 3", [1]),
                                ("-t 0 -r 8", [1, 0, 0, 1, 1, 0, 1, 0, 1])]:
            mbpoll(port, options, *values)
            assert mbpoll(port, f"{options} -c {len(values)}") == values
        for client in clients:
            client.result()


@both_drivers
def test_many_clients_use_a_device_that_takes_one_connection(start, gateway, plc, port, driver):
    start('writes = true\nmax_age = "1m"', driver=driver)
    plc.refuse_further_connections()
    write_and_read_together(port)
    assert len(plc.connections) == 1 and seen(gateway, "plc/a", "code") == {GOOD}
    assert sorted(call.function for call in plc.writes()) == [5, 6, 15] + [16] * 31
    gateway.logged("command from 127.0.0.1:", "unit 1, function 16, hr:50..52 = 1, 2, 3: ok")


def test_many_clients_use_a_serial_line(gateway, new_cable, port, connect):
    cable = new_cable()
    gateway.run(share(port, "writes = true\nfunctions = [17]")
                + device(cable.url, {"a": 'address = "hr:40"'}, timeout="2s", poll="1h"))
    gateway.sample("plc/a", code=GOOD)
    write_and_read_together(port)
    gateway.sample("plc/a", value=7, code=GOOD)
    client = connect()
    assert client.ask("03 03E8 0001", unit=9) == "8302"
    assert client.ask("17 0028 0002 0029 0001 02 0009") == "170400070009"
    assert client.ask("11").startswith("11")


def test_each_client_gets_its_own_ids_back_however_its_bytes_arrive(start, plc, connect):
    start()
    clients = [connect(), connect()]
    for number, client in enumerate(clients):
        client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        requests = b"".join(frame(f"03 {20 * number + i:04X} 0001", 0xFFF0 + i, unit=i) for i in range(16))
        size = len(requests) if number else 1
        for at in range(0, len(requests), size):
            client.send(requests[at:at + size])
    for number, client in enumerate(clients):
        assert {client.hear() for _ in range(16)} == {
            frame(f"03 02 {100 + 20 * number + i:04X}", 0xFFF0 + i, unit=i) for i in range(16)}
    assert {call.unit for call in plc.calls} == set(range(16))
    calls = plc.calls[:]
    assert len({call.transaction for call in calls}) == len(calls)


def test_exceptions_and_further_functions_pass_unchanged_and_once(start, plc, connect):
    def respond(call):
        if call.function == 65:
            return call.frame(b"\x41" + bytes(range(200)))
        return call.refusal(call.address - 1000) if call.address > 1000 else plc.proper(call)
    plc.respond = respond
    start("functions = [65]")
    client = connect()
    codes = [1, 2, 4, 5, 6, 0x0A, 0x55, 0x0B]
    assert [client.ask(f"03 {1000 + code:04X} 0002") for code in codes] == [f"83{code:02X}" for code in codes]
    assert client.ask("41 0000 0000") == "41" + bytes(range(200)).hex().upper()
    assert client.ask("42 0000 0000") == "C201"
    assert sum(call.address > 1000 or call.function > 64 for call in plc.calls) == len(codes) + 1


def test_a_client_gets_the_register_and_not_a_forced_value(start, gateway, connect):
    start('max_age = "1m"', {"a": 'address = "hr:0", allow_override = true'})
    assert pollgate("ctl", "-c", gateway.config, "force", "plc/a", 5).returncode == 0
    assert connect().ask("03 0000 0001") == "03020064"


def test_the_write_of_a_client_that_hangs_up_is_dropped(start, gateway, plc, connect):
    start("writes = true")
    held, release = threading.Event(), threading.Event()

    def respond(call):
        held.set()
        release.wait(15)
        return plc.proper(call)
    plc.respond = respond
    assert held.wait(15)
    leaving = connect()
    leaving.send(frame("06 0028 0007"))
    leaving.socket.close()
    gateway.logged("hr:40 = 7: rejected: the client disconnected")
    release.set()
    assert connect().ask("03 0028 0001") == "0302008C" and not plc.writes()


def test_clients_that_babble_trickle_or_never_read_are_dropped_and_cost_the_others_nothing(start, gateway, connect):
    start('max_age = "1m"')
    good, babbling, trickling, deaf = (connect() for _ in range(4))
    babbling.send(b"GET / HTTP/1.1\r\n\r\n")
    trickling.send(frame("03 0000 0001")[:9])
    good.ask("03 0000 007D")

    def flood():
        with pytest.raises(OSError):
            while True:
                deaf.send(frame("03 0000 007D") * 100)
    with ThreadPoolExecutor() as pool:
        flooding = pool.submit(flood)
        try:
            while "did not read its replies" not in gateway.log() and not flooding.done():
                assert good.ask("03 0028 0001") == "0302008C"
                time.sleep(0.05)
        finally:
            hang_up(deaf.socket)
    assert babbling.hear() == trickling.hear() == b""
    for cause in ("not a Modbus request", "was still incomplete after 10s", "did not read its replies for 10s"):
        gateway.logged("dropped 127.0.0.1:", cause)
    assert seen(gateway, "plc/a", "code") == {GOOD}


def test_clients_are_bounded_and_one_that_never_asked_makes_room(start, gateway, connect):
    start('max_clients = 2\nallow = ["127.0.0.0/31"]')
    assert connect(source="127.0.0.2").hear() == b""
    first, silent = connect(), connect()
    assert first.ask("03 0028 0001")
    second = connect()
    assert second.ask("03 0028 0001") and silent.hear() == b"" and first.ask("03 0028 0001")
    assert connect().hear() == b""
    gateway.logged("turned away 127.0.0.2:", "not in the allow list")
    gateway.logged("turned away 127.0.0.1:", "allows only 2 clients")


def test_a_reload_keeps_the_clients_and_applies_the_new_keys(start, gateway, plc, new_plc, port, connect):
    start()
    client, other, elsewhere = connect(), new_plc(), unused_port()
    assert client.ask("06 0028 0007") == "8601"
    gateway.reload(share(port, "writes = true") + device(other.url, ONE_TAG))
    gateway.logged("reloaded")
    assert client.ask("06 0028 0007") == "0600280007" and (other.hr[40], plc.hr[40]) == (7, 140)

    gateway.reload(share(port, 'idle_timeout = "1s"') + share(plc.port) + device(other.url, ONE_TAG))
    gateway.logged(f"cannot listen on 127.0.0.1:{plc.port}: address already in use")
    assert client.hear() == b""
    gateway.logged("it was idle for 1s")

    gateway.reload(share(elsewhere) + device(other.url, ONE_TAG))
    eventually(lambda: accepts(elsewhere) and not accepts(port))


def test_status_and_metrics_show_clients_cache_hits_and_refusals(lone_gateway, plc, port, connect):
    web = Web(lone_gateway)
    web.serve(share(port, 'max_age = "1m"') + device(plc.url, ONE_TAG, timeout="5s"))
    client = connect()
    for pdu in ["03 0028 0001"] * 3 + ["06 0028 0007"]:
        client.ask(pdu)
    [figures] = json.loads(pollgate("status", "-c", lone_gateway.config, "--json").stdout)["shares"]
    assert figures.items() >= {"clients": 1, "requests": 4, "cache_hits": 2, "forwarded": 1, "refused": 1}.items()
    assert (f"Share of plc on 127.0.0.1:{port}: 1 client, 4 requests, 2 cache hits, 1 refused"
            in pollgate("status", "-c", lone_gateway.config).stdout)
    labels = f'device="plc",listen="127.0.0.1:{port}"'
    assert web.metrics().items() >= {f"pollgate_share_clients{{{labels}}}": 1,
                                     f"pollgate_share_cache_hits_total{{{labels}}}": 2,
                                     f'pollgate_share_refusals_total{{{labels},reason="refused"}}': 1}.items()


def test_a_port_that_is_taken_stops_the_start(lone_gateway, plc):
    lone_gateway.configure(share(plc.port) + device(f"tcp://127.0.0.1:{unused_port()}", ONE_TAG))
    done = pollgate("run", "-c", lone_gateway.config)
    assert done.returncode == 1 and f"[[share]] cannot listen on 127.0.0.1:{plc.port}" in done.stderr


def test_each_share_is_served_by_the_shard_that_polls_its_device(request, tmp_path, new_plc):
    plcs, first = [new_plc() for _ in range(6)], unused_port(6)
    shards = [Gateway(tmp_path) for _ in range(2)]
    shards[0].configure("".join(share(first + number, name=f"plc{number}")
                                + device(plc.url, ONE_TAG, f"plc{number}", timeout="5s")
                                for number, plc in enumerate(plcs)))
    for index, shard in enumerate(shards):
        shard.start("--shard", f"{index}/2")
        request.addfinalizer(shard.close)
    for number, plc in enumerate(plcs):
        plc.hr[40] = number
        shards[0].logged(f"plc{number} is shared on")
        client = RawClient(first + number)
        request.addfinalizer(client.socket.close)
        assert client.ask("03 0028 0001") == f"0302{number:04X}" and len(plc.connections) == 1
    assert "cannot listen" not in shards[0].log()
