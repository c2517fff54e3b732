"""Brokers with an access list or a size limit, by MQTT 3.1.1 and by MQTT 5."""
import signal

import pytest

from broker import strict_fixture  # noqa: F401
from gate import HANG_UP, PASS, gate_fixture  # noqa: F401
from gateway import device
from relay import all_arrive, counter_fixture, retained  # noqa: F401
from support import accepts, eventually, pollgate
from web import Web


def metric(web, name):
    return accepts(web.port) and web.metrics().get(f"pollgate_{name}", 0)


@pytest.mark.parametrize("qos", [0, 1])
def test_forbidden_side_messages_and_subscriptions_hold_up_no_sample(gateway, counter, gate, qos):
    gate.rule = lambda packet: PASS if packet.topic.startswith(("gw/tag/", "gw/status")) else HANG_UP
    web = Web(gateway)
    alarms = {f"a{i}": 'address = "hr:2.0", alarm = { on = ["off"] }' for i in range(20)}
    gateway.run(web.table + counter.config(alarms), mqtt=f"home_assistant = true\ncommands = true\nqos = {qos}")
    for texts in [("subscription to gw/set/#",), ("gw/alarm/", "all messages"), ("homeassistant/", "all messages")]:
        gateway.logged("closes the connection after", *texts, timeout=60)
    all_arrive(gateway, counter)
    assert metric(web, 'mqtt_refused_total{reason="hang_up"}') >= 20
    assert "retain" not in gateway.log()
    gate.rule = lambda packet: PASS
    gateway.reload(web.table + counter.config(alarms), mqtt=f"home_assistant = true\ncommands = true\nqos = {qos}")
    eventually(lambda: gateway.observer.raw("homeassistant/sensor/gw/plc-n/config"))


@pytest.mark.parametrize("qos", [1, 2])
def test_mqtt_5_shows_a_refusal_by_the_access_list(tmp_path, gateway, counter, strict, qos):
    (tmp_path / "acl").write_text("topic deny gw/tag/plc/secret\ntopic readwrite #\n")
    # With an unlimited queue, Debian's mosquitto hangs up after each refusal.
    strict(f"acl_file {tmp_path}/acl\nmax_queued_messages 100000")
    web = Web(gateway)
    gateway.run(web.table + counter.config({"secret": 'address = "hr:2"'}), mqtt=f"qos = {qos}")
    gateway.logged("gw/tag/plc/secret", "not authorized", "access list")
    all_arrive(gateway, counter)
    assert metric(web, 'mqtt_refused_total{reason="not_authorized"}') == metric(web, "spool_dropped_total") >= 1
    assert "lost the broker" not in gateway.log()


@pytest.mark.parametrize("qos", [0, 2])
def test_the_limits_of_an_mqtt_5_broker_are_obeyed(gateway, counter, plc, strict, qos):
    broker = strict("max_packet_size 400\nmax_inflight_messages 2")
    name = "w" * 150
    tags = {name: 'address = "hr:2", type = "string", length = 118'}
    tags |= {f"s{i}": 'address = "hr:120"' for i in range(30)}
    gateway.run(counter.config(tags), mqtt=f"qos = {qos}")
    gateway.sample(f"plc/{name}", value="")
    plc.hr.update({place: 0x4141 for place in range(2, 120)})
    gateway.logged("packet too large", "gw/tag/plc/www")
    all_arrive(gateway, counter)
    eventually(lambda: f"gw/tag/plc/{name}" not in retained(broker.port))
    assert "lost the broker" not in gateway.log()


def test_a_broker_that_hangs_up_after_each_refusal_holds_up_no_other(tmp_path, gateway, counter, strict):
    (tmp_path / "acl").write_text("topic deny gw/tag/plc/secret\ntopic readwrite #\n")
    strict(f"acl_file {tmp_path}/acl")
    web = Web(gateway)
    gateway.run(web.table + counter.config({"secret": 'address = "hr:2", publish = "always"'}, poll="50ms"))
    eventually(lambda: b"online" in gateway.observer.raw("gw/status"), 30, gateway.log)
    all_arrive(gateway, counter)
    assert pollgate("ctl", "stop", "plc", "-c", gateway.config).returncode == 0
    gateway.sample("plc/n", reason="out_of_service")
    # Both tags have a sample for each poll, and the secret's are each counted once.
    eventually(lambda: metric(web, "spool_dropped_total") == len({each["seq"] for each in gateway.samples("plc/n")}))


def test_a_reload_sends_again_what_a_mended_access_list_had_refused(tmp_path, gateway, plc, strict):
    (tmp_path / "acl").write_text("topic deny gw/tag/#\ntopic readwrite #\n")
    broker = strict(f"acl_file {tmp_path}/acl\nmax_queued_messages 100000")
    config = device(plc.url, {"x": 'address = "hr:0"'})
    gateway.run(config)
    gateway.logged("not authorized")
    (tmp_path / "acl").write_text("topic readwrite #\n")
    broker.process.send_signal(signal.SIGHUP)
    eventually(lambda: gateway.observer.publish("gw/tag/probe", "") or gateway.observer.raw("gw/tag/probe"))
    gateway.reload(config)
    gateway.sample("plc/x", code=192)


def test_sparkplug_keeps_its_subscriptions_while_the_broker_takes_nothing(gateway, counter, gate, observer):
    observer.publish("spBv1.0/STATE/scada", '{"online":true,"timestamp":1}', retain=True)
    gateway.run(counter.config(poll="50ms"), mqtt='format = "sparkplug"\nsparkplug.primary_host = "scada"')
    eventually(lambda: observer.raw("spBv1.0/pollgate/DDATA/gw/plc"))
    gate.rule = lambda packet: PASS if gate.connections > 5 else HANG_UP
    eventually(lambda: len(observer.raw("spBv1.0/pollgate/DBIRTH/gw/plc")) == 2, 60, gateway.log)
    assert "without this subscription" not in gateway.log()


def test_a_retained_sample_that_cannot_be_replaced_is_cleared(gateway, plc, strict):
    broker = strict("message_size_limit 100")
    gateway.run(device(plc.url, {"x": 'address = "hr:0", invalid = [1]'}))
    gateway.sample("plc/x", code=192)
    plc.hr[0] = 1
    gateway.logged("packet too large")
    eventually(lambda: "gw/tag/plc/x" not in retained(broker.port))


def test_a_refused_backlog_is_neither_delivered_nor_sent(tmp_path, gateway, counter, strict):
    (tmp_path / "acl").write_text("topic gw/status\n")
    broker = strict(f"acl_file {tmp_path}/acl\nmax_queued_messages 100000")
    broker.stop()
    web = Web(gateway)
    gateway.run(web.table + counter.config())
    counter.advance(30)
    broker.start()
    gateway.logged("the backlog of", "dropped")
    assert metric(web, "mqtt_delivered_total") == 0 and metric(web, "spool_dropped_total") >= 30
    assert "has been sent" not in gateway.log()
    assert pollgate("status", "--check", "-c", gateway.config).stdout.startswith("WARNING")


def test_a_broker_that_allows_only_samples_gets_them(gateway, counter, gate):
    gate.rule = lambda packet: PASS if packet.topic.startswith("gw/tag/") else HANG_UP
    gateway.run(counter.config(poll="50ms"))
    gateway.logged("closes the connection after", "gw/status", timeout=60)
    all_arrive(gateway, counter)
    assert "does not accept" not in gateway.log()


def test_a_broker_that_takes_nothing_for_a_while_costs_nothing(gateway, counter, gate):
    gateway.run(counter.config(poll="50ms"))
    eventually(lambda: gateway.observer.raw("gw/status"))
    gate.rule = lambda packet: HANG_UP
    eventually(lambda: gate.connections > 7, 60)
    gate.rule = lambda packet: PASS
    all_arrive(gateway, counter)
    eventually(lambda: gateway.observer.raw("gw/status")[-1] == b"online")
    assert "dropp" not in gateway.log() and "does not accept" not in gateway.log()
