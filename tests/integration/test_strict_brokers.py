"""Brokers with a quota, and what else a broker may ask for, by MQTT 3.1.1 and by MQTT 5."""
import socket

import pytest

from gate import DISCARD, PASS, PUBACK, SUBSCRIBE, UNSUBSCRIBE, gate_fixture, quota  # noqa: F401
from gateway import device
from relay import all_arrive, counter_fixture, retained  # noqa: F401
from support import eventually, pollgate

X = {"x": 'address = "hr:0"'}
V5 = 'protocol = "5"\n'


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


def test_retain_never_clears_what_was_retained_and_retains_nothing(gateway, plc, broker, observer):
    gateway.run(device(plc.url, X), mqtt="home_assistant = true")
    eventually(lambda: len(retained(broker.port)) == 5)
    gateway.reload(device(plc.url, X), mqtt='home_assistant = true\nretain = "never"')
    eventually(lambda: b"" in observer.raw("gw/status") and observer.raw("gw/status")[-1] == b"online")
    eventually(lambda: observer.raw("homeassistant/sensor/gw/plc-x/config")[-1])
    gateway.kill()
    eventually(lambda: observer.raw("gw/status")[-1] == b"offline")
    assert retained(broker.port) == {}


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


def test_the_words_of_a_disconnect_are_found_in_a_stream_of_acknowledgements(gateway, plc, gate):
    answers = [None] * 50 + [bytes([0xE0, 9, 0x98, 7, 0x1F, 0, 4]) + b"busy"]
    gate.answer = lambda data, packet: (answers.pop(0) or data) if answers else b""
    gateway.run(device(plc.url, {f"t{i}": X["x"] for i in range(200)}), mqtt=V5)
    gateway.logged("lost the broker", "administrative action", '"busy"')


def test_a_sending_that_falls_behind_turns_offline_and_warns(gateway, counter, observer):
    options = {"mqtt": 'max_rate = 30\nkeepalive = "2s"\nspool_size = "4KB"'}
    gateway.run(counter.config(poll="1s"), **options)
    eventually(lambda: observer.raw("gw/status"))
    gateway.reload(counter.config(), **options)
    gateway.logged("fallen behind")
    eventually(lambda: observer.raw("gw/status")[-1] == b"offline")
    assert "is behind" in pollgate("status", "--check", "-c", gateway.config).stdout
    gateway.reload(counter.config(poll="1s"), **options)
    eventually(lambda: observer.raw("gw/status")[-1] == b"online")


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
