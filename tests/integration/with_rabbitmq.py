"""Delivery through a real RabbitMQ. `./run rabbitmq` runs it; the file's name keeps it out of `./run test`."""
import os
import signal
import subprocess

import pytest

from broker import Observer
from gateway import Gateway
from relay import Counter, Relay
from sparkplug_host import Host
from support import accepts, eventually, unused_port


@pytest.fixture(scope="module")
def rabbitmq(tmp_path_factory):
    """Gives the port of its MQTT listener. The server and its port mapper listen on loopback only."""
    folder, port, mapper_port = tmp_path_factory.mktemp("rabbitmq"), unused_port(), str(unused_port())
    (folder / "plugins").write_text("[rabbitmq_mqtt].")
    (folder / "rabbitmq.conf").write_text(
        f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{port}\ndistribution.listener.interface = 127.0.0.1\n")
    env = os.environ | {
        "HOME": str(folder), "ERL_EPMD_ADDRESS": "127.0.0.1", "ERL_EPMD_PORT": mapper_port,
        "RABBITMQ_NODENAME": "test@localhost", "RABBITMQ_DIST_PORT": str(unused_port()),
        "RABBITMQ_CONFIG_FILE": f"{folder}/rabbitmq.conf", "RABBITMQ_ENABLED_PLUGINS_FILE": f"{folder}/plugins",
        "RABBITMQ_MNESIA_BASE": f"{folder}/data", "RABBITMQ_LOG_BASE": f"{folder}/log"}
    with (folder / "output").open("w") as output:
        processes = [subprocess.Popen(command, env=env, stdout=output, stderr=output, start_new_session=True)
                     for command in (["epmd", "-port", mapper_port], ["/usr/lib/rabbitmq/bin/rabbitmq-server"])]
    try:
        eventually(lambda: accepts(port), 120, (folder / "output").read_text)
        yield port
    finally:
        for process in reversed(processes):
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture
def relayed(tmp_path, rabbitmq, request):
    relay = Relay(rabbitmq)
    request.addfinalizer(relay.close)
    gateway = Gateway(tmp_path, relay.url, Observer(rabbitmq))
    request.addfinalizer(gateway.observer.close)
    request.addfinalizer(gateway.close)
    return gateway, relay


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_an_outage_loses_nothing_and_a_write_is_answered(relayed, plc, qos):
    (gateway, relay), counter = relayed, Counter(plc)
    gateway.run(counter.config({"w": 'address = "hr:2", writable = true'}), mqtt=f"qos = {qos}\ncommands = true")
    gateway.sample("plc/w", code=192, timeout=60)
    relay.cut()
    last = counter.advance(100)
    relay.mend()
    eventually(lambda: {sample["value"] for sample in gateway.samples("plc/n")} >= set(range(last)), 60, gateway.log)
    gateway.observer.publish("gw/set/plc/w", "5")
    gateway.message("result/plc/w", result="ok")
    assert len(gateway.logged("does not accept MQTT 5")) == 1 and "retained" not in gateway.log()
    assert ("set qos = 1" in gateway.log()) == (qos == 2)


def test_mqtt_5_is_named_as_the_cause(relayed, plc):
    relayed[0].run(Counter(plc).config(), mqtt='protocol = "5"')
    relayed[0].logged("cannot connect", 'protocol = "3.1.1"')


def test_the_dot_in_sparkplugs_topics_becomes_a_slash(relayed, plc):
    gateway = relayed[0]
    gateway.run(Counter(plc).config(), mqtt='format = "sparkplug"')
    eventually(lambda: gateway.observer.raw("spBv1/0/pollgate/DBIRTH/gw/plc"))
    assert not Host(gateway.observer).count("NBIRTH")
