"""What real Sparkplug hosts and strict brokers demand beyond the messages' form."""
import json
import os
import subprocess
from pathlib import Path

import pytest

from broker import Broker, Observer
from gate import DISCONNECT, HANG_UP, PASS, gate_fixture  # noqa: F401
from gateway import device
from relay import Counter, relay_fixture  # noqa: F401
from sparkplug_host import Host, encode
from support import ROOT, eventually, pollgate
from test_sparkplug import REBIRTH, SPARKPLUG, WITH_HOST, X, announce, has_all_counts


def decoded_by_tahu(payloads):
    modules = ROOT / "build/tahu/node_modules"
    assert modules.exists(), "./run test installs Tahu's decoder"
    command = ["node", Path(__file__).parent / "tahu/decode.js", *(payload.hex() for payload in payloads)]
    return json.loads(subprocess.check_output(command, env=os.environ | {"NODE_PATH": str(modules)}))


def test_tahu_reads_every_kind_in_births_and_data(gateway, plc, observer):
    kinds = {"integer": ('address = "hr:0", type = "i16"', 0, -2), "analog": ('address = "hr:1", scale = 0.5', 0, 8353),
             "large": ('address = "hr:2", type = "u64"', 0, 2**32), "bit": ('address = "hr:0.1"', False, True),
             "text": ('address = "hr:1", type = "string", length = 1', "", "AB"),
             "time": ('address = "hr:2", type = "u32", kind = "time"', 0, 1000),
             "broken": ('address = "hr:3", invalid = [1]', 0, None)}
    gateway.run(device(plc.url, {name: row[0] for name, row in kinds.items()}), mqtt=SPARKPLUG)
    host = Host(observer)
    eventually(lambda: 0 in host.values("plc/broken"))
    # On a slow machine, the first birth comes before the first reading.
    observer.publish(REBIRTH[0], encode(REBIRTH[1]))
    eventually(lambda: len(observer.raw("spBv1.0/pollgate/DBIRTH/gw/plc")) == 2)
    plc.hr.update({0: 0xFFFE, 1: 0x4142, 3: 1})
    eventually(lambda: host.current("plc/broken").value is None)
    birth, *data = decoded_by_tahu(observer.raw("spBv1.0/pollgate/DBIRTH/gw/plc")[-1:]
                                   + observer.raw("spBv1.0/pollgate/DDATA/gw/plc"))
    names = {metric["alias"]: metric["name"] for metric in birth["metrics"]}
    latest = {names[metric["alias"]]: metric for payload in data for metric in payload["metrics"]}
    assert {metric["name"]: metric["value"] for metric in birth["metrics"]} == {n: row[1] for n, row in kinds.items()}
    assert {name: metric["value"] for name, metric in latest.items()} == {n: row[2] for n, row in kinds.items()}
    assert [latest[name]["properties"]["Quality"]["value"] for name in ("bit", "broken")] == [192, 0]


@pytest.mark.parametrize("option", ["aliases", "datatypes"])
def test_aliases_and_datatypes_can_be_left_out(gateway, plc, observer, option):
    host = Host(observer, **{option: False})
    gateway.run(device(plc.url, {"x": 'address = "hr:0", writable = true'}),
                mqtt=f"{SPARKPLUG}commands = true\nsparkplug.{option} = false")
    eventually(lambda: host.current("plc/x"))
    observer.publish("spBv1.0/pollgate/DCMD/gw/plc", encode({"alias": 1, "long_value": 4}))
    gateway.message("result/plc" if option == "aliases" else "result/plc/x",
                    result="rejected" if option == "aliases" else "ok")
    observer.publish("spBv1.0/pollgate/DCMD/gw/plc", encode({"name": "x", "long_value": 5}))
    eventually(lambda: host.current("plc/x").value == 5)


def test_all_births_come_before_any_data(gateway, plc, new_plc, observer):
    counter, slow, host = Counter(plc), new_plc(), Host(observer)
    gateway.run(counter.config() + device(slow.url, X, "slow", connect_delay="300ms"), mqtt=SPARKPLUG)
    has_all_counts(host, counter)
    assert host.events[:3] == ["NBIRTH", "DBIRTH plc", "DBIRTH slow"]


def test_a_dead_device_with_history_is_born_with_the_others(gateway, plc, new_plc, observer, relay):
    counter, dying, host = Counter(plc), Counter(new_plc()), Host(observer)
    relay.cut()
    gateway.run(counter.config() + dying.config(name="dying", hard_error_after="100ms", connect_delay="100ms"),
                mqtt=SPARKPLUG)
    dying.advance(5)
    dying.plc.power_off()
    gateway.logged("hard_error")
    relay.mend()
    eventually(lambda: host.count("DDEATH dying"))
    assert host.events[:3] == ["NBIRTH", "DBIRTH plc", "DBIRTH dying"] and 3 in host.values("dying/n")


def test_history_ends_on_the_current_value(gateway, plc, observer, relay):
    host = Host(observer)
    relay.cut()
    plc.hr[0] = 1
    gateway.run(device(plc.url, X), mqtt=SPARKPLUG)
    eventually(lambda: len(plc.calls) > 2)
    gateway.stop()
    plc.hr[0], before = 2, len(plc.calls)
    relay.mend()
    gateway.start()
    eventually(lambda: 1 in host.values("plc/x") and len(plc.calls) > before + 5)
    eventually(lambda: host.values("plc/x")[-1] == 2)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_death_precedes_a_disconnect_even_without_a_birth(gateway, plc, gate, protocol):
    gateway.run(device(plc.url, X), mqtt=f'{WITH_HOST}\nprotocol = "{protocol}"')
    gateway.logged("waiting for the primary host")
    gateway.stop()
    eventually(lambda: gate.sent[-1].kind == DISCONNECT)
    assert [packet.topic for packet in gate.published()] == ["spBv1.0/pollgate/NDEATH/gw"]
    assert gate.sent[-1].id == (b"\x04" if protocol == "5" else b"")


def test_the_host_may_have_joined_the_second_broker_first(tmp_path, gateway, plc, broker, observer, request):
    first = Broker(tmp_path)
    request.addfinalizer(first.stop)
    on_first = Observer(first.port)
    request.addfinalizer(on_first.close)
    announce(on_first, True, 200)
    announce(observer, True, 100)
    gateway.broker_url = [first.url, broker.url]
    gateway.run(device(plc.url, X), mqtt=WITH_HOST)
    eventually(lambda: Host(on_first).count("DBIRTH plc"))
    first.stop()
    eventually(lambda: Host(observer).count("DBIRTH plc"))


def test_a_broker_that_allows_only_sparkplug_topics(gateway, plc, new_plc, observer, gate):
    gate.rule = lambda packet: PASS if packet.topic.startswith("spBv1.0/") else HANG_UP
    counter, valve, host = Counter(plc), new_plc(), Host(observer)
    gateway.run(counter.config() + device(valve.url, {"out": 'address = "hr:2", writable = true'}, "valve"),
                mqtt=SPARKPLUG + "commands = true")
    has_all_counts(host, counter)
    observer.publish("spBv1.0/pollgate/DCMD/gw/valve", encode({"name": "out", "long_value": 5}))
    gateway.logged("closes the connection after a message", "gw/result/valve/out")
    has_all_counts(host, counter)
    assert len(valve.writes()) == 1


def test_a_birth_that_is_too_large_for_an_mqtt_5_broker_holds_up_no_other_device(tmp_path, gateway, plc, new_plc,
                                                                                 request):
    strict = Broker(tmp_path, "max_packet_size 600\n")
    request.addfinalizer(strict.stop)
    observer = Observer(strict.port)
    request.addfinalizer(observer.close)
    gateway.broker_url, counter = strict.url, Counter(plc)
    other = new_plc()
    large = device(other.url, {f"t{i}": X["x"] for i in range(30)}, "large")
    gateway.run(large + counter.config(), mqtt=SPARKPLUG + 'protocol = "5"')
    gateway.logged("packet too large", "DBIRTH/gw/large")
    has_all_counts(Host(observer), counter)

    def dropped():
        return json.loads(pollgate("status", "--json", "-c", gateway.config).stdout)["broker"]["dropped"]

    before = dropped()
    other.hr[0] = 1
    eventually(lambda: dropped() > before)
    assert dropped() == before + 1
