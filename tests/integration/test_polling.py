"""Polling a server that we did not write, pipelining, reloads, and writes among the polls."""
import struct
import threading
import time

import pytest

from gateway import device
from polling import GOOD, ONE_TAG, TWO_TAGS, more_calls, readings, seen, write
from pymodbus_plc import PymodbusPlc
from support import both_drivers, eventually

NUMBERS = {"i16": ("h", -1234), "u16": ("H", 0xFEDC), "i32": ("i", -123456789), "u32": ("I", 0xFEDCBA98),
           "i64": ("q", -(2 ** 62) - 12345), "u64": ("Q", 2 ** 64 - 259), "f32": ("f", 230.1), "f64": ("d", -1.25e-7)}
VALUES = {name: (struct.pack(">" + code, value), value) for name, (code, value) in NUMBERS.items()} | {
    "bcd16": (b"\x12\x34", 1234), "bcd32": (b"\x12\x34\x56\x78", 12345678), "string": (b"pump 7\0\0", "pump 7")}


def registers(data, order, kind):
    words = struct.unpack(f"{'<' if order in ('BADC', 'DCBA') else '>'}{len(data) // 2}H", data)
    return words[::-1] if order in ("CDAB", "DCBA") and kind != "string" else words


@pytest.fixture
def pymodbus():
    peer = PymodbusPlc()
    yield peer
    peer.power_off()


@both_drivers
def test_every_table_type_and_order_reaches_the_broker(gateway, pymodbus, driver):
    tags, expected = {}, {}
    for table, start in (("hr", 0), ("ir", 300)):
        for kind, (data, value) in VALUES.items():
            for order in ("ABCD", "CDAB", "BADC", "DCBA"):
                name, words = f"{table}-{kind}-{order}", registers(data, order, kind)
                getattr(pymodbus, table)[start:start + len(words)] = words
                length = ", length = 4" if kind == "string" else ""
                tags[name] = f'address = "{table}:{start}", type = "{kind}", order = "{order}"{length}'
                expected[name] = value
                start += len(words)
    pymodbus.coil[9] = pymodbus.di[2] = True
    pymodbus.hr[900] = 0x8008
    bits = {"coil:9": True, "coil:2": False, "di:2": True, "di:9": False, "hr:900.3": True, "hr:900.4": False,
            "hr:900.15": True}
    gateway.run(device(pymodbus.url, tags | {bit: f'address = "{bit}"' for bit in bits}, timeout="5s"), driver=driver)
    for name, value in (expected | bits).items():
        gateway.sample(f"plc/{name}", value=value, code=GOOD)


@both_drivers
def test_an_outage_goes_through_last_usable_to_bad_and_back(gateway, pymodbus, driver):
    pymodbus.hr[0] = 42
    slow = {"slow": 'address = "hr:0", poll = "1h"'}
    gateway.run(device(pymodbus.url, ONE_TAG | slow, timeout="5s", hard_error_after="300ms"), driver=driver)
    gateway.sample("plc/slow", value=42)
    gateway.sample("plc/a", value=42)
    pymodbus.power_off()
    gateway.message("device/plc", state="hard_error")
    pymodbus.power_on()
    for tag in ("plc/a", "plc/slow"):
        eventually(lambda: [(sample["value"], sample["code"]) for sample in readings(gateway, tag)]
                   == [(42, GOOD), (42, 68), (None, 24), (42, GOOD)], explain=gateway.log)


@both_drivers
def test_a_silent_device_holds_up_neither_another_nor_the_stop(gateway, new_plc, driver):
    silent, healthy = new_plc(), new_plc()
    silent.respond = lambda call: b""
    gateway.run(device(silent.url, ONE_TAG, "silent", timeout="5m") + device(healthy.url, ONE_TAG), driver=driver)
    more_calls(healthy, 10)
    assert len(silent.calls) == 1
    gateway.stop()


@both_drivers
def test_a_reload_keeps_the_connections_that_are_still_wanted(gateway, new_plc, driver):
    kept, removed = new_plc(), new_plc()
    gateway.run(device(removed.url, ONE_TAG, "removed") + device(kept.url, ONE_TAG, timeout="5s"), driver=driver)
    gateway.sample("removed/a", code=GOOD)
    gateway.sample("plc/a", code=GOOD)
    gateway.reload(device(kept.url, TWO_TAGS, timeout="5s"), driver=driver)
    gateway.sample("plc/b", code=GOOD)
    eventually(lambda: all(connection.fileno() == -1 for _, connection in removed.connections))
    assert len(kept.connections) == 1
    assert len(readings(gateway, "plc/a")) == 1


FAR_APART = {f"t{i}": f'address = "hr:{1000 * i}"' for i in range(10)}
SETPOINT = {"out": 'address = "hr:7", writable = true'}


@both_drivers
def test_a_write_goes_ahead_of_the_rest_of_a_scan(gateway, plc, driver):
    held = []

    def respond(call):
        if call.address == 1000 and not held:
            held.append(call)
            eventually(lambda: any("transient" in sample.get("flags", []) for sample in gateway.samples("plc/out")))
            time.sleep(0.2)
        return plc.proper(call)
    gateway.run(device(plc.url, FAR_APART | SETPOINT, timeout="30s"), mqtt="commands = true", driver=driver)
    gateway.sample("plc/out", code=GOOD)
    plc.respond = respond
    eventually(lambda: held)
    assert write(gateway, "plc/out", 9) == "ok"
    assert plc.calls[plc.calls.index(held[0]) + 1] == plc.writes()[0]


@both_drivers
def test_a_write_does_not_go_into_a_connection_that_was_closed_while_idle(gateway, plc, driver):
    gateway.run(device(plc.url, SETPOINT, poll="1h", timeout="5s"), mqtt="commands = true", driver=driver)
    gateway.sample("plc/out", code=GOOD)
    plc.drop_connections()
    assert write(gateway, "plc/out", 9) == "ok"
    assert (plc.hr[7], len(plc.writes())) == (9, 1)


def assert_each_tag_has_its_own_value(gateway):
    for i in range(10):
        gateway.sample(f"plc/t{i}", value=i + 1, code=GOOD)
        assert seen(gateway, f"plc/t{i}", "value") - {None} == {i + 1}


@pytest.fixture
def numbered(plc):
    plc.hr.update({1000 * i: i + 1 for i in range(10)})
    return plc


@both_drivers
def test_pipelined_replies_are_matched_in_any_order(gateway, numbered, driver):
    held = []

    def answer_five_backwards(call):
        held.append(numbered.proper(call))
        return b"".join(held.pop() for _ in range(5)) if len(held) == 5 else b""
    numbered.respond = answer_five_backwards
    gateway.run(device(numbered.url, FAR_APART, max_in_flight=5, timeout="5s"), driver=driver)
    assert_each_tag_has_its_own_value(gateway)


@both_drivers
def test_no_more_than_max_in_flight_are_on_the_wire(gateway, numbered, driver):
    waiting, counts = set(), []

    def answer(call):
        waiting.remove(call.transaction)
        call.connection.sendall(numbered.proper(call))

    def answer_later(call):
        waiting.add(call.transaction)
        counts.append(len(waiting))
        threading.Timer(0.05, answer, [call]).start()
        return b""
    numbered.respond = answer_later
    gateway.run(device(numbered.url, FAR_APART, max_in_flight=3, timeout="5s", poll="1h"), driver=driver)
    assert_each_tag_has_its_own_value(gateway)
    assert max(counts) == 3


@both_drivers
@pytest.mark.parametrize("kept", [0, 10], ids=["lost", "cut"])
def test_a_damaged_reply_among_pipelined_ones_spoils_no_value(gateway, numbered, driver, kept):
    numbered.respond = lambda call: numbered.proper(call)[:kept if len(numbered.calls) == 14 else None]
    gateway.run(device(numbered.url, FAR_APART, max_in_flight=10), driver=driver)
    eventually(lambda: len(numbered.calls) > 50)
    assert_each_tag_has_its_own_value(gateway)
