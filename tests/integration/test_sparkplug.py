"""The format `sparkplug`, as a host sees it."""
import json
import subprocess
import time

import pytest

from gateway import device
from relay import Counter, Relay, relay_fixture  # noqa: F401
from sparkplug_host import BOOLEAN, DATE_TIME, DOUBLE, INT64, STRING, UINT64, Host, encode
from support import POLLGATE, eventually

SPARKPLUG = 'format = "sparkplug"\n'
WITH_HOST = SPARKPLUG + 'sparkplug = { primary_host = "scada" }'
REBIRTH = "spBv1.0/pollgate/NCMD/gw", {"name": "Node Control/Rebirth", "datatype": BOOLEAN, "boolean_value": True}
X = {"x": 'address = "hr:0"'}


@pytest.fixture
def host(observer):
    following = Host(observer)
    yield following
    following.follow()


def has_all_counts(host, counter):
    last = counter.advance(3)
    return eventually(lambda: set(host.values("plc/n")) >= set(range(last)), 30, lambda: host.events[-9:])


def announce(observer, online, timestamp):
    observer.publish("spBv1.0/STATE/scada", json.dumps({"online": online, "timestamp": timestamp}), retain=True)


def test_births_declare_every_kind(gateway, plc, host):
    plc.hr.update({0: 0xFFFE, 1: 0xFFFF, 2: 0xFFFF, 3: 0xFFFF, 4: 0xFFFF, 5: 0x4142, 6: 0, 7: 234})
    expected = {
        "i16": ('address = "hr:0", type = "i16"', INT64, -2),
        "u32": ('address = "hr:1", type = "u32"', INT64, 2**32 - 1),
        "u64": ('address = "hr:1", type = "u64"', UINT64, 2**64 - 1),
        "zero": ('address = "hr:6"', INT64, 0),
        "bit": ('address = "coil:0"', BOOLEAN, False),
        "text": ('address = "hr:5", type = "string", length = 1', STRING, "AB"),
        "quad": ('address = "coil:0", address_off = "coil:1"', STRING, "moving"),
        "time": ('address = "hr:6", type = "u32", kind = "time"', DATE_TIME, 234000),
        "analog": ('address = "hr:7", scale = 0.1, unit = "°C", limits = { high = 20 }', DOUBLE, 23.4),
        "broken": ('address = "hr:6", invalid = [0]', INT64, None),
        "doubtful": ('address = "hr:6", invalid = [0], on_fault = "default", default = 4', INT64, 4),
    }
    gateway.run(device(plc.url, {name: row[0] for name, row in expected.items()}), mqtt=SPARKPLUG)
    eventually(lambda: -2 in host.values("plc/i16"))
    for name, (_, datatype, value) in expected.items():
        assert (host.current(f"plc/{name}").datatype, host.current(f"plc/{name}").value) == (datatype, value), name
    assert host.current("plc/analog").properties == {
        "Quality": 192, "code": 192, "engUnit": "°C", "limit": "high", "readOnly": True}
    assert host.current("plc/doubtful").properties["Quality"] == 500
    gateway.stop()
    eventually(lambda: host.count("NDEATH") == 2)  # with MQTT 5, the will follows
    # After a slow start, the first samples also come as history.
    assert [event for event in host.events if event != "DDATA plc"] == ["NBIRTH", "DBIRTH plc", "NDEATH", "NDEATH"]
    assert host.bd_seqs == [0]


def test_seq_wraps_and_a_rebirth_loses_nothing(gateway, plc, host, observer):
    counter = Counter(plc)
    gateway.run(counter.config(poll="5ms"), mqtt=SPARKPLUG)
    eventually(lambda: host.count("DDATA plc") > 260)
    observer.publish(REBIRTH[0], b"\xff\xff not protobuf")
    observer.publish(REBIRTH[0], encode(REBIRTH[1] | {"boolean_value": False}))
    observer.publish(REBIRTH[0], encode(REBIRTH[1]))
    eventually(lambda: host.count("DBIRTH plc") == 2)
    assert has_all_counts(host, counter) and host.bd_seqs == [0, 0]


def test_the_backlog_outlives_a_restart_and_comes_as_history(gateway, plc, host, relay):
    counter = Counter(plc)
    gateway.run(counter.config(), mqtt=SPARKPLUG)
    has_all_counts(host, counter)
    relay.swallow()
    during = counter.advance(30)
    counter.advance(10)
    gateway.stop()
    relay.mend()
    # The new tag comes first, so that the old aliases would be wrong.
    gateway.run(device(plc.url, {"a": 'address = "hr:2"', "n": 'address = "hr:0", type = "u32"'}), mqtt=SPARKPLUG)
    eventually(lambda: set(host.values("plc/n")) >= set(range(during + 5)))
    [replayed] = [point for point in host.points["plc/n"] if point.value == during]
    assert replayed.historical and replayed.time < host.points["plc/a"][0].time
    assert host.bd_seqs == [0, 1]


def test_new_births_follow_a_loss(gateway, plc, host, relay):
    counter = Counter(plc)
    gateway.run(counter.config(), mqtt=SPARKPLUG + 'spool_size = "4KB"')
    eventually(lambda: host.count("DDATA plc"))
    relay.stall()
    gateway.logged("spool is full")
    relay.mend()
    eventually(lambda: host.count("DBIRTH plc") >= 2)
    assert host.count("NDEATH") == 0


def test_a_device_that_died_during_an_outage_hands_over_its_history_and_dies(gateway, plc, host, relay):
    counter = Counter(plc)
    gateway.run(counter.config(hard_error_after="100ms"), mqtt=SPARKPLUG)
    has_all_counts(host, counter)
    relay.cut()
    last = counter.advance(20)
    plc.power_off()
    gateway.logged("hard_error")
    relay.mend()
    eventually(lambda: host.count("DDEATH plc"))
    assert set(host.values("plc/n")) >= set(range(last - 1))
    assert host.current("plc/n").value is None and host.devices == set()
    plc.power_on()
    eventually(lambda: host.current("plc/n").value)


def test_births_wait_for_the_primary_host_and_end_with_it(gateway, plc, host, observer):
    counter = Counter(plc)
    announce(observer, False, 100)
    gateway.run(counter.config(), mqtt=WITH_HOST)
    gateway.logged("waiting for the primary host")
    counter.advance(20)
    assert host.follow().events == []
    announce(observer, True, 200)
    has_all_counts(host, counter)
    announce(observer, False, 199)
    has_all_counts(host, counter)
    assert host.count("NDEATH") == 0
    announce(observer, False, 200)
    eventually(lambda: host.count("NDEATH"))
    counter.advance(50)
    assert host.follow().events[-1] == "NDEATH"
    announce(observer, True, 300)
    assert has_all_counts(host, counter) and host.bd_seqs == [0, 1]


def test_only_a_reload_that_changes_tags_gives_new_births(gateway, plc, host):
    gateway.run(device(plc.url, X) + device(plc.url, X, "old"), mqtt=SPARKPLUG)
    eventually(lambda: host.current("plc/x") and host.current("old/x"))
    alias = host.alias("plc/x")
    gateway.reload(device(plc.url, X) + device(plc.url, X, "old"), mqtt=SPARKPLUG)
    gateway.logged("reload")
    plc.hr[0] = 1
    eventually(lambda: host.current("plc/x").value == 1)
    assert host.count("NBIRTH") == 1
    gateway.reload(device(plc.url, {"new": 'address = "hr:0"'} | X), mqtt=SPARKPLUG)
    eventually(lambda: host.current("plc/new") and host.current("plc/new").value == 1)
    assert (host.count("NBIRTH"), host.count("DDEATH old"), host.alias("plc/x")) == (2, 1, alias)


def test_dcmd_goes_through_the_checks_of_set(gateway, plc, host, observer):
    tags = {"sp": 'address = "hr:0", type = "i16", writable = true, write = { max = 90 }', "locked": 'address = "hr:1"',
            "big": 'address = "hr:2", type = "u32", writable = true'}
    topic = "spBv1.0/pollgate/DCMD/gw/plc"
    observer.publish(topic, encode({"name": "sp", "long_value": 1}), retain=True)
    gateway.run(device(plc.url, tags), mqtt=SPARKPLUG + "commands = true")
    eventually(lambda: host.current("plc/sp"))
    observer.publish(topic, encode({"name": "sp", "long_value": 91}, {"name": "locked", "long_value": 1},
                                   {"alias": 999, "long_value": 1}, {"name": "big", "is_null": True}))
    for target in ["plc/sp", "plc/locked", "plc", "plc/big"]:
        gateway.message(f"result/{target}", result="rejected")
    assert plc.writes() == []
    for tag, metric, value in [("sp", {"long_value": 2**64 - 5}, -5), ("big", {"int_value": 2**32 - 1}, 2**32 - 1),
                               ("big", {"long_value": 2**31, "datatype": 7}, 2**31)]:
        observer.publish(topic, encode({"alias": host.alias(f"plc/{tag}")} | metric))
        eventually(lambda: host.current(f"plc/{tag}").value == value, explain=gateway.log)


def test_the_metrics_of_a_message_are_in_order_of_time(gateway, plc, host):
    plc.respond = lambda call: time.sleep(0.01) or plc.proper(call)
    tags = {"last": 'address = "hr:1000", publish = "always"', "first": 'address = "hr:0", publish = "always"'}
    gateway.run(device(plc.url, tags, timeout="5s"), mqtt='format = "sparkplug"')
    eventually(lambda: host.count("DDATA plc") > 3, explain=gateway.log)
    assert host.current("plc/first").time < host.current("plc/last").time


def test_the_demo_plant_through_a_device_outage_and_a_broker_outage(tmp_path, broker, host, request):
    relay = Relay(broker.port)
    request.addfinalizer(relay.close)
    log = tmp_path / "log"
    with log.open("w") as file:
        demo = subprocess.Popen([POLLGATE, "demo", "--mqtt", relay.url, "--format", "sparkplug"], stdout=file,
                                stderr=file)
    request.addfinalizer(lambda: (demo.kill(), demo.wait()))
    eventually(lambda: host.count("DDATA boiler") > 2, explain=log.read_text)
    relay.cut()
    eventually(lambda: "sensor_failure" in log.read_text(), 30)
    relay.mend()
    eventually(lambda: host.count("DDEATH meter") and "meter" in host.devices, 45, lambda: host.events)
    demo.terminate()
    assert demo.wait(10) == 0
    eventually(lambda: host.count("NDEATH") == 3)
    assert any(point.historical and point.properties["limit"] == "high" for point in host.points["boiler/temperature"])
    assert None in host.values("boiler/pressure")
