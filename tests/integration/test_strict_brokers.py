"""Brokers with a quota or an access list, by MQTT 3.1.1 and by MQTT 5."""
import socket

import pytest

from broker import strict_fixture  # noqa: F401
from gate import DISCARD, HANG_UP, PASS, PUBACK, SUBSCRIBE, UNSUBSCRIBE, gate_fixture, quota  # noqa: F401
from gateway import device
from relay import all_arrive, counter_fixture, retained  # noqa: F401
from support import accepts, eventually, pollgate
from web import Web

X = {"x": 'address = "hr:0"'}
V5 = 'protocol = "5"\n'


def metric(web, name):
    return accepts(web.port) and web.metrics().get(f"pollgate_{name}", 0)


@pytest.mark.parametrize("qos", [0, 1])
def test_max_rate_holds_for_messages_of_all_kinds(gateway, counter, gate, qos):
    gate.is_open = False
    steady = {f"s{i}": 'address = "hr:2"' for i in range(30)}
    gateway.run(counter.config(steady, poll="25ms"), mqtt=f"max_rate = 150\nhome_assistant = true\nqos = {qos}")
    counter.advance(10)
    gate.is_open = True
    all_arrive(gateway, counter)
    eventually(lambda: len(gate.published()) > 140)
    # A late relay sees messages bunched, but none before it was sent.
    began = gate.sent[[packet.kind for packet in gate.sent].index(SUBSCRIBE) - 1].time
    assert all(number <= 10 + 150 * (packet.time - began) for number, packet in enumerate(gate.published()))


def test_max_in_flight_holds(gateway, counter, gate):
    gate.is_open = False
    gateway.run(counter.config(), mqtt="max_in_flight = 3")
    counter.advance(30)
    gate.is_open = True
    all_arrive(gateway, counter)
    assert gate.most_in_flight <= 3


def test_sending_slows_down_by_itself_under_a_quota(gateway, counter, gate):
    gate.is_open, gate.rule = False, quota(100)
    gateway.run(counter.config({f"s{i}": 'address = "hr:2"' for i in range(130)}, poll="50ms"))
    counter.advance(3)
    gate.is_open = True
    gateway.logged("slows down", "max_rate", timeout=30)
    all_arrive(gateway, counter)
    eventually(lambda: gateway.samples("plc/s129"))
    assert "dropp" not in gateway.log()


def test_a_message_over_the_quota_of_an_mqtt_5_broker_is_sent_again(gateway, counter, gate):
    def refuse_one(data, packet):
        return b"\x40\x03" + packet.id + b"\x97" if packet.kind == PUBACK and gate.connections == 1 else data

    gate.answer = refuse_one
    gate.rule = lambda packet: DISCARD if gate.connections == 1 and "/tag/" in packet.topic else PASS
    gateway.run(counter.config(poll="50ms"), mqtt=V5)
    gateway.logged("lost the broker", "quota exceeded")
    all_arrive(gateway, counter)


@pytest.mark.parametrize("qos", [0, 1])
def test_forbidden_side_messages_and_subscriptions_hold_up_no_sample(gateway, counter, gate, qos):
    gate.rule = lambda packet: PASS if packet.topic.startswith(("gw/tag/", "gw/status")) else HANG_UP
    web = Web(gateway)
    alarms = {f"a{i}": 'address = "hr:2.0", alarm = { on = ["off"] }' for i in range(20)}
    gateway.run(web.table + counter.config(alarms), mqtt=f"home_assistant = true\ncommands = true\nqos = {qos}")
    for text in ["all discovery messages are dropped", "all alarm messages are dropped", "subscription to gw/set/#"]:
        gateway.logged("closes the connection after", text, timeout=60)
    all_arrive(gateway, counter)
    assert metric(web, 'mqtt_refused_total{reason="hang_up"}') >= 20
    assert "retain" not in gateway.log()
    gate.rule = lambda packet: PASS
    gateway.reload(web.table + counter.config(alarms), mqtt=f"home_assistant = true\ncommands = true\nqos = {qos}")
    eventually(lambda: gateway.observer.raw("homeassistant/sensor/gw/plc-n/config"))


def test_retain_never_clears_what_was_retained_and_retains_nothing(gateway, plc, broker, observer):
    gateway.run(device(plc.url, X), mqtt="home_assistant = true")
    eventually(lambda: len(retained(broker.port)) == 5)
    gateway.reload(device(plc.url, X), mqtt='home_assistant = true\nretain = "never"')
    eventually(lambda: b"" in observer.raw("gw/status") and observer.raw("gw/status")[-1] == b"online")
    eventually(lambda: observer.raw("homeassistant/sensor/gw/plc-x/config")[-1])
    gateway.kill()
    eventually(lambda: observer.raw("gw/status")[-1] == b"offline")
    assert retained(broker.port) == {}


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
    gateway.run(counter.config(tags), mqtt=f"{V5}qos = {qos}")
    gateway.sample(f"plc/{name}", value="")
    plc.hr.update({place: 0x4141 for place in range(2, 120)})
    gateway.logged("packet too large", "gw/tag/plc/www")
    all_arrive(gateway, counter)
    eventually(lambda: f"gw/tag/plc/{name}" not in retained(broker.port))
    assert "lost the broker" not in gateway.log()


def test_commands_and_the_will_with_mqtt_5(gateway, plc, observer):
    gateway.run(device(plc.url, {"x": 'address = "hr:0", writable = true'}), mqtt=V5 + "commands = true")
    gateway.sample("plc/x", code=192)
    observer.publish("gw/set/plc/x", "4")
    gateway.message("result/plc/x", result="ok")
    gateway.kill()
    eventually(lambda: observer.raw("gw/status") == [b"online", b"offline"])


@pytest.mark.parametrize("code, meaning", [(0x8E, "session taken over"), (0, "no error")])
def test_an_mqtt_5_broker_says_why_it_disconnects(gateway, plc, gate, code, meaning):
    farewell = bytes([0xE0, 12, code, 10, 0x1F, 0, 7]) + b"go {}on"
    gate.answer = lambda data, packet: farewell if packet.kind == PUBACK and gate.connections == 1 else data
    gateway.run(device(plc.url, X), mqtt=V5)
    gateway.logged("lost the broker", meaning, '"go {}on"')
    gateway.sample("plc/x", code=192)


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


def test_barriers_stay_below_five_a_second(gateway, counter, gate):
    gateway.run(counter.config(), mqtt='format = "sparkplug"\nmax_rate = 900')
    times = eventually(lambda: len(gate.times(UNSUBSCRIBE)) > 10 and gate.times(UNSUBSCRIBE))
    assert len(times) - 1 < 5 * (times[-1] - gate.sent[0].time)


def test_a_name_whose_first_addresses_are_silent(gateway, plc, broker, fake_dns, tmp_path):
    """The first drops the SYN, since its queue is full. The second accepts the connection, and says nothing."""
    with (socket.create_server(("127.0.0.2", broker.port), backlog=0),
          socket.create_connection(("127.0.0.2", broker.port)), socket.create_server(("127.0.0.3", broker.port))):
        (tmp_path / "hosts").write_text("127.0.0.2 127.0.0.3 127.0.0.1")
        gateway.broker_url = f"mqtt://broker.test:{broker.port}"
        gateway.configure(device(plc.url, X))
        gateway.start(env=fake_dns)
        gateway.sample("plc/x", code=192, timeout=30)
