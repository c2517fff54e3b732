"""What the broker keeps is true: at a start, a stop, a backlog, a power cut and a change of broker."""
import json
import signal

import pytest

from broker import Broker, strict_fixture  # noqa: F401
from gate import HANG_UP, PASS, gate_fixture  # noqa: F401
from gateway import device
from relay import all_arrive, counter_fixture, relay_fixture, retained  # noqa: F401
from support import eventually, pollgate, unused_port

X = {"x": 'address = "hr:0"'}


def says(gateway, word):
    eventually(lambda: gateway.observer.raw("gw/status")[-1:] == [word], 30, gateway.log)


def kept(broker, tag):
    return json.loads(retained(broker.port).get(f"gw/tag/plc/{tag}", "{}"))


def samples_under_online(observer, tag):
    """What the topic held at each `online`."""
    held, found = None, []
    for message in observer.received[:]:
        if message.topic == f"gw/tag/plc/{tag}":
            held = json.loads(message.payload)
        elif (message.topic, message.payload) == ("gw/status", b"online"):
            found.append(held)
    return found


def test_online_follows_the_first_samples_and_a_stop_puts_them_out_of_service(gateway, plc, observer):
    gateway.run(device(plc.url, {"x": 'address = "hr:0", alarm = { on = ["invalid"] }'}))
    says(gateway, b"online")
    gateway.stop()
    says(gateway, b"offline")
    assert [message.topic.removeprefix("gw/") for message in observer.received] == [
        "device/plc", "device/plc", "tag/plc/x", "status", "device/plc", "tag/plc/x", "status"]
    assert [message["state"] for message in gateway.messages("device/plc")] == ["connecting", "online", "off"]
    good, last = gateway.samples("plc/x")
    assert (last["value"], last["reason"], last.get("alarm")) == (None, "out_of_service", None)
    assert last["seq"] > good["seq"]


def test_a_stop_takes_the_time_that_max_rate_needs(gateway, plc, broker):
    gateway.run(device(plc.url, {f"t{i}": 'address = "hr:0"' for i in range(60)}), mqtt="max_rate = 50")
    says(gateway, b"online")
    gateway.stop()
    assert {json.loads(sample)["code"] for sample in retained(broker.port, "gw/tag/#").values()} == {28}


def test_a_stop_during_a_backlog_leaves_nothing_good_and_overtakes_nothing(gateway, counter, relay, broker):
    relay.cut()
    config = counter.config({"steady": 'address = "hr:2"'})
    gateway.run(config, mqtt="max_rate = 20")
    counter.advance(100)
    relay.mend()
    gateway.sample("plc/steady", code=192)
    counter.stop(gateway)
    assert (kept(broker, "n"), kept(broker, "steady")) == ({}, {})
    gateway.run(config)
    says(gateway, b"online")
    seqs = list(dict.fromkeys(sample["seq"] for sample in gateway.samples("plc/n")))
    assert seqs == sorted(seqs) and len(seqs) > 100


def test_after_a_crash_online_waits_for_waiting(gateway, plc, observer):
    gateway.run(device(plc.url, X, timeout="10s"))
    says(gateway, b"online")
    gateway.kill()
    says(gateway, b"offline")
    plc.respond = lambda call: b""
    gateway.start()
    says(gateway, b"online")
    assert [sample["code"] for sample in samples_under_online(observer, "x")] == [192, 32]


def test_online_does_not_stand_over_a_backlog(gateway, counter, relay, plc, observer):
    gateway.run(counter.config(hard_error_after="100ms", timeout="1s"), mqtt="max_rate = 120")
    says(gateway, b"online")
    relay.cut()
    says(gateway, b"offline")
    counter.advance(400)
    plc.power_off()
    gateway.logged("hard_error")
    observer.publish("gw/status", "online", retain=True)  # as a broker that was killed has kept it
    says(gateway, b"online")
    relay.mend()
    eventually(lambda: observer.raw("gw/status")[2:] == [b"online", b"offline", b"online"], 30, gateway.log)
    assert samples_under_online(observer, "n")[-1]["reason"] == "comm_failure"


def test_online_is_renewed_and_does_not_outlive_a_power_cut(tmp_path, gateway, plc, strict):
    broker = strict(f"persistence true\npersistence_location {tmp_path}/\n"
                    "autosave_interval 1\nautosave_on_changes true")
    gateway.run(device(plc.url, X), mqtt='keepalive = "2s"')
    eventually(lambda: gateway.observer.raw("gw/status") == [b"online"] * 3)
    gateway.process.send_signal(signal.SIGSTOP)
    broker.stop()
    gateway.kill()
    broker.start()
    assert kept(broker, "x")["quality"] == "good"
    eventually(lambda: "gw/status" not in retained(broker.port))


def test_a_reload_to_another_broker_leaves_nothing_good_behind(tmp_path, gateway, plc, broker, request):
    def since():
        return json.loads(pollgate("status", "--json", "-c", gateway.config).stdout)["broker"]["since"]

    other = Broker(tmp_path)
    request.addfinalizer(other.stop)
    gateway.run(device(plc.url, X | {"removed": 'address = "hr:1"'}))
    says(gateway, b"online")
    first = since()
    gateway.broker_url = other.url
    gateway.reload(device(plc.url, X))
    eventually(lambda: retained(other.port).get("gw/status") == b"online")
    assert kept(broker, "x")["reason"] == "out_of_service" and since() > first
    assert kept(broker, "removed") == {}
    # The new URL may lead to the same broker, whose readers must not take the current sample for an old one.
    assert kept(other, "x")["code"] == 192 and kept(other, "x")["seq"] > kept(broker, "x")["seq"]
    renumbered = kept(other, "x")
    other.stop()
    other.start()
    eventually(lambda: kept(other, "x") == renumbered)


@pytest.mark.parametrize("next_url", ["mqtt://127.0.0.1:{}", None])
def test_a_broker_that_has_refused_something_is_left_as_cleanly(gateway, plc, broker, gate, next_url):
    gate.rule = lambda packet: HANG_UP if packet.topic.endswith("/secret") else PASS
    config = device(plc.url, X | {"secret": 'address = "hr:1"'})
    gateway.run(config)
    gateway.logged("closes the connection after", "secret", timeout=60)
    says(gateway, b"online")
    gate.rule = lambda packet: PASS
    gateway.broker_url = next_url and next_url.format(unused_port())
    gateway.reload(config)
    eventually(lambda: kept(broker, "x")["code"] == 28)


@pytest.mark.parametrize("qos", [0, 1])
def test_a_counter_does_not_step_back_after_lost_acknowledgements(gateway, counter, gate, plc, qos):
    tags = {"n": 'address = "hr:0", type = "u32", unit = "kWh", counter = true'}
    gateway.run(counter.config(tags), mqtt=f"home_assistant = true\nqos = {qos}")
    says(gateway, b"online")
    gate.answer = lambda data, packet: data if gate.connections > 1 else b""
    counter.advance(20)
    gate.cut()
    all_arrive(gateway, counter)
    values = [sample["value"] for sample in gateway.samples("plc/n")]
    assert values == sorted(values)
