"""Register maps with holes, devices with limits, exceptions, and scans that do not fit their period."""
import json
import re
import time

import pytest

from gateway import device
from polling import GOOD, ONE_TAG, TWO_TAGS, fill, more_calls, seen, spans
from support import both_drivers, eventually, pollgate

pytestmark = both_drivers


@pytest.mark.parametrize("exception", [2, 3])
def test_holes_are_found_and_only_the_unreadable_tag_goes_bad(gateway, plc, driver, exception):
    def respond(call):
        in_a_hole = {5, 12} & set(range(call.address, call.address + call.count))
        return call.refusal(exception) if in_a_hole else plc.proper(call)
    plc.respond = respond
    plc.hr.update({address: 100 + address for address in range(20)})
    readable = (0, 1, 2, 8, 9, 15, 16)
    gateway.run(device(plc.url, {f"t{a}": f'address = "hr:{a}"' for a in (*readable, 12)}, timeout="5s"), driver=driver)
    gateway.sample("plc/t12", value=None, reason="config_error")
    assert len(gateway.logged("plc/t12", "off by one", "hr:11")) == 1
    eventually(lambda: spans(more_calls(plc, 9)) == {(0, 3), (8, 2), (15, 2)})
    for address in readable:
        gateway.sample(f"plc/t{address}", value=100 + address)
        assert seen(gateway, f"plc/t{address}", "code") == {GOOD}
    assert [message["state"] for message in gateway.messages("device/plc")][-1] == "online"
    assert len(plc.connections) == 1


def test_a_refused_tag_comes_back_when_the_device_has_it(gateway, plc, driver):
    plc.unmapped = {1}
    gateway.run(device(plc.url, {f"t{a}": f'address = "hr:{a}"' for a in range(3)}), driver=driver)
    gateway.sample("plc/t1", reason="config_error")
    plc.unmapped = set()
    gateway.sample("plc/t1", code=GOOD, timeout=60)
    eventually(lambda: spans(more_calls(plc, 3)) == {(0, 3)})


@pytest.mark.parametrize("exception, reason", [(1, "config_error"), (4, "device_failure"), (6, "device_failure")])
def test_an_exception_concerns_its_own_tags(gateway, plc, driver, exception, reason):
    plc.respond = lambda call: call.refusal(exception) if call.address == 0 else plc.proper(call)
    gateway.run(device(plc.url, TWO_TAGS, timeout="5s"), driver=driver)
    gateway.sample("plc/a", value=None, reason=reason)
    gateway.sample("plc/b", code=GOOD)
    assert {message["state"] for message in gateway.messages("device/plc")} <= {"connecting", "online"}
    assert len(plc.connections) == 1


def test_a_busy_device_is_asked_again(gateway, plc, driver):
    plc.respond = lambda call: call.refusal(6) if len(plc.calls) % 2 else plc.proper(call)
    gateway.run(device(plc.url, ONE_TAG, timeout="5s"), driver=driver)
    more_calls(plc, 5)
    gateway.sample("plc/a", code=GOOD)
    assert seen(gateway, "plc/a", "code") == {GOOD}


def test_silence_at_one_address_fails_its_own_tag_only(gateway, plc, driver):
    plc.respond = lambda call: b"" if call.address == 500 else plc.proper(call)
    gateway.run(device(plc.url, TWO_TAGS | {"c": 'address = "hr:900"'}, timeout="500ms"), driver=driver)
    gateway.logged("plc/b", "no reply in 500ms for hr:500")
    gateway.sample("plc/b", reason="comm_failure")
    plc.hr[900] = 9
    gateway.sample("plc/c", value=9, code=GOOD)
    assert {message["state"] for message in gateway.messages("device/plc")} <= {"connecting", "online"}


U32_ROW = {f"t{i}": f'address = "hr:{2 * i}", type = "u32"' for i in range(63)}
COILS = {f"t{i}": f'address = "coil:{i}"' for i in range(20)}


@pytest.mark.parametrize("tags, keys, requests", [
    (U32_ROW, {}, {(0, 124), (124, 2)}),
    (U32_ROW, {"max_registers": 51}, {(0, 50), (50, 50), (100, 26)}),
    (U32_ROW, {"merge": False}, {(2 * i, 2) for i in range(63)}),
    (COILS, {"max_bits": 16}, {(0, 16), (16, 4)}),
    ({"t0": 'address = "hr:65535"', "t1": 'address = "hr:65533", type = "u32"'}, {}, {(65533, 3)}),
], ids=["default", "max_registers", "merge", "max_bits", "last"])
def test_requests_keep_to_the_limits(gateway, plc, driver, tags, keys, requests):
    gateway.run(device(plc.url, tags, **keys), driver=driver)
    for tag in tags:
        gateway.sample(f"plc/{tag}", code=GOOD)
    assert spans(plc.calls) == requests


def test_a_value_and_its_companions_come_from_one_request(gateway, plc, driver):
    def respond(call):
        plc.hr[0], plc.hr[100] = (50, 0) if len(plc.calls) % 2 else (5, 1)
        return plc.proper(call)
    plc.respond = respond
    plc.hr[1060] = 192
    gateway.run(device(plc.url, {
        "power": 'address = "hr:0", scale_factor = "hr:100"',
        "level": 'address = "hr:1000", status = { format = "opc_da", address = "hr:1060" }',
        "third": 'address = "hr:2000"'}, max_gap=0), driver=driver)
    gateway.sample("plc/level", code=GOOD)
    assert spans(more_calls(plc, 12)) == spans(plc.calls) == {(0, 101), (1000, 61), (2000, 1)}
    assert seen(gateway, "plc/power", "value") == {50}


def test_an_overrun_warns_once_and_starves_no_slow_tag(gateway, plc, driver):
    def respond(call):
        time.sleep(0.06)
        return plc.proper(call)
    plc.respond = respond
    fill(plc)
    slow = {"slow": 'address = "hr:900", poll = "400ms"'}
    gateway.run(device(plc.url, TWO_TAGS | slow, poll="20ms", timeout="5s"), driver=driver)
    eventually(lambda: sum(call.address == 900 for call in plc.calls) >= 4)
    [warning] = gateway.logged("plc", "period of 20ms")
    number, unit = re.search(r'poll = "([\d.]+)(m?s)" would fit', warning).groups()
    assert float(number) * (1 if unit == "ms" else 1000) > 120
    assert json.loads(pollgate("status", "--json", "-c", gateway.config).stdout)["devices"][0]["skipped_scans"] > 0
