"""Brokers that lack MQTT 5, retained messages or QoS 2, and brokers that are only down."""
import pytest

from broker import strict_fixture  # noqa: F401
from gate import CONNECT, HANG_UP, PASS, gate_fixture  # noqa: F401
from relay import all_arrive, counter_fixture  # noqa: F401
from support import eventually

NO_MQTT_5, NO_RETAIN, NO_QOS_2 = 'protocol = "3.1.1"', 'retain = "never"', "qos = 1"


def advice(gateway):
    return sorted(line.split("; set ")[1] for line in gateway.log().splitlines() if "; set " in line)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize("settings, lacks", [
    ("retain_available false", [NO_RETAIN]),
    ("max_qos 1", [NO_QOS_2]),
    ("retain_available false\nmax_qos 1", [NO_QOS_2, NO_RETAIN]),
])
def test_a_missing_feature_is_named_and_done_without(gateway, counter, strict, protocol, settings, lacks):
    strict(settings)
    gateway.run(counter.config(poll="50ms"), mqtt=f'qos = 2\nprotocol = "{protocol}"')
    all_arrive(gateway, counter)
    assert advice(gateway) == lacks
    assert "client_id" not in gateway.log() and "dropp" not in gateway.log()


def test_a_broker_that_hangs_up_on_retained_messages_only(gateway, counter, gate):
    gate.rule = lambda packet: HANG_UP if packet.retain else PASS
    gateway.run(counter.config(poll="50ms"))
    all_arrive(gateway, counter)
    assert advice(gateway) == [NO_RETAIN]
    assert "closes the connection after" not in gateway.log()


@pytest.mark.parametrize("refusal", [HANG_UP, b"\x20\x02\x00\x01", b"\x20\x02\x00\x02"])
def test_without_mqtt_5_the_limits_of_3_1_1_are_named_once(gateway, counter, gate, refusal):
    gate.admit = lambda packet: refusal if packet.version == 5 else PASS
    gateway.run(counter.config(poll="50ms"))
    all_arrive(gateway, counter)
    gate.cut()
    eventually(lambda: len(gateway.logged("connected to the broker")) == 2)
    assert advice(gateway) == [NO_MQTT_5]
    assert "cannot detect" in gateway.log() and "cannot connect" not in gateway.log()


def test_a_policy_that_forbids_a_retained_will_costs_only_retaining(gateway, counter, gate):
    """As AWS IoT Core does it, which also takes only one CONNECT a second."""
    not_authorized = b"\x20\x03\x00\x87\x00"
    gate.admit = lambda packet: PASS if not packet.retain else not_authorized if packet.version == 5 else HANG_UP
    gateway.run(counter.config(poll="50ms"))
    all_arrive(gateway, counter)
    times = gate.times(CONNECT)
    assert min(later - earlier for earlier, later in zip(times, times[1:])) > 1
    assert advice(gateway) == [NO_RETAIN]
    assert "password" not in gateway.log() and "TLS" not in gateway.log()


@pytest.mark.parametrize("failures", [1, 3])
def test_a_broker_that_is_down_behind_a_proxy_costs_no_feature(gateway, counter, gate, failures):
    gate.admit = lambda packet: HANG_UP if len(gate.times(CONNECT)) <= failures else PASS
    gateway.run(counter.config(poll="50ms"))
    all_arrive(gateway, counter)
    assert {(packet.version, packet.retain) for packet in gate.published()} == {(5, True)}
    assert advice(gateway) == []
