"""Three daemons split one configuration, and feed a cluster that loses a node."""
import itertools
import json

import pytest

from gate import Gate
from gateway import Gateway, device
from nats_cluster import Consumer, NatsCluster
from support import accepts, eventually, unused_port
from web import Web

SHARDS = range(3)
PATIENCE = 120  # an election takes the cluster seconds even on an idle machine


@pytest.fixture
def cluster(tmp_path):
    running = NatsCluster(tmp_path)
    yield running
    running.close()


@pytest.fixture
def consumer(cluster):
    listening = Consumer(cluster.ports[-1], "gw/#")
    assert listening.subscribed.wait(PATIENCE)
    yield listening
    listening.close()


def counting(plc):
    """Its register is the number of polls so far, so a lost sample is a gap."""
    polls = itertools.count(1)

    def respond(call):
        plc.hr[0] = next(polls)
        return plc.proper(call)
    plc.respond = respond
    return plc


def test_each_device_has_one_shard_and_no_sample_is_lost_with_a_broker_node(request, tmp_path, new_plc, cluster,
                                                                            consumer):
    plcs = {f"plc{number}": counting(new_plc()) for number in range(15)}
    http = unused_port(len(SHARDS))
    body = f'[http]\nlisten = "127.0.0.1:{http}"\n' + "".join(
        device(plc.url, {"n": 'address = "hr:0"'}, name, poll="250ms", timeout="60s") for name, plc in plcs.items())
    gates = [Gate(port) for port in cluster.ports]
    for gate in gates:
        request.addfinalizer(gate.close)
    shards = [Gateway(tmp_path, [gate.url for gate in gates]) for _ in SHARDS]
    shards[0].configure(body)
    for index, shard in enumerate(shards):
        shard.start("--shard", f"{index}/{len(SHARDS)}")
        request.addfinalizer(shard.close)

    def catch_up(more_polls):
        """Waits for every value that has been polled so far, and for that many more of each device."""
        wanted = {name: set(range(1, len(plc.calls) + more_polls + 1)) for name, plc in plcs.items()}

        def missing():
            heard = {name: {json.loads(raw)["value"] for raw in consumer.raw(f"gw/tag/{name}/n")} for name in plcs}
            return {name: sorted(lost) for name in plcs if (lost := wanted[name] - heard[name])}

        def explain():
            """What a node has acknowledged and not passed on, the cluster has lost."""
            taken = {(packet.topic, json.loads(packet.payload)["value"]) for gate in gates
                     for packet in gate.published() if packet.acknowledged and "/tag/" in packet.topic}
            lost = {(f"gw/tag/{name}/n", value) for name, values in missing().items() for value in values}
            return f"acknowledged, and lost: {lost & taken}\nnever acknowledged: {lost - taken}\n{shards[0].log()}"
        eventually(lambda: not missing(), PATIENCE, explain)

    def statuses():
        return [consumer.raw(f"gw/status/{index}") for index in SHARDS]

    catch_up(4)
    eventually(lambda: all(statuses()), PATIENCE, statuses)
    # All are on the first URL. Had they one client id, they would have thrown each other out.
    assert [set(each) for each in statuses()] == [{b"online"}] * len(SHARDS)
    before = statuses()
    cluster.kill(0)
    catch_up(8)
    eventually(lambda: all(now[len(then):][-1:] == [b"online"] for then, now in zip(before, statuses())), PATIENCE,
               statuses)

    eventually(lambda: all(accepts(http + index) for index in SHARDS))
    shares = [[each["name"] for each in Web(port=http + index).json("/api/devices")] for index in SHARDS]
    named = {name: json.loads(consumer.raw(f"gw/device/{name}")[-1])["shard"] for name in plcs}
    assert named == {name: index for index, share in enumerate(shares) for name in share}
    assert sorted(sum(shares, [])) == sorted(plcs)
    assert max(map(len, shares)) < len(plcs)
    assert [len(plc.connections) for plc in plcs.values()] == [1] * len(plcs)
    assert sorted(folder.name for folder in shards[0].state_dir.iterdir()) == [f"shard-{index}" for index in SHARDS]
