"""A Sparkplug host that checks the session rules. Google's protobuf does the decoding."""
import functools
import runpy
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

INT64, UINT64, DOUBLE, BOOLEAN, STRING, DATE_TIME = 4, 8, 10, 11, 12, 13
FIELDS = {INT64: "long_value", UINT64: "long_value", DOUBLE: "double_value", BOOLEAN: "boolean_value",
          STRING: "string_value", DATE_TIME: "long_value"}


@functools.cache
def payload_class():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["protoc", f"--python_out={folder}", "sparkplug_b.proto"], cwd=Path(__file__).parent, check=True)
        return runpy.run_path(f"{folder}/sparkplug_b_pb2.py")["Payload"]


def encode(*metrics):
    return payload_class()(timestamp=1, metrics=metrics).SerializeToString()


@dataclass
class Point:
    """One metric of a DBIRTH or a DDATA."""

    verb: str
    value: object
    datatype: int
    time: int
    historical: bool
    properties: dict


class Host:
    """Follows one edge node through the messages that an `Observer` has received, and asserts each rule."""

    def __init__(self, observer, aliases=True, datatypes=True):
        self.uses_aliases, self.datatypes = aliases, datatypes
        self.observer, self._seen = observer, 0
        self.events = []  # "NBIRTH", "DBIRTH plc", ...
        self.points = {}  # by "device/tag"
        self.bd_seqs = []
        self.aliases = {}  # to device, name and datatype
        self.online, self.devices, self._seq, self._latest = False, set(), 0, {}

    def follow(self):
        for message in self.observer.received[self._seen:]:
            self._seen += 1
            namespace, _, verb, _, device = (message.topic.split("/") + [None] * 4)[:5]
            if namespace == "spBv1.0" and verb in ("NBIRTH", "NDEATH", "DBIRTH", "DDATA", "DDEATH"):
                assert not message.retain and (message.qos == 0 or verb == "NDEATH")
                assert (device is None) == verb.startswith("N")
                self._take(verb, device, payload_class().FromString(message.payload))
        return self

    def _take(self, verb, device, payload):
        self.events.append(f"{verb} {device}" if device else verb)
        if verb == "NDEATH":
            return self._node_death(payload)
        assert payload.HasField("timestamp") and payload.HasField("seq")
        assert all(metric.HasField("timestamp") for metric in payload.metrics)
        times = [metric.timestamp for metric in payload.metrics]
        assert times == sorted(times), "tck-id-operational-behavior-data-publish-dbirth-order"
        if verb.endswith("BIRTH"):
            assert all(metric.timestamp == payload.timestamp for metric in payload.metrics)
        if verb == "NBIRTH":
            return self._node_birth(payload)
        assert self.online, f"{verb} outside a session"
        self._seq = (self._seq + 1) % 256
        assert payload.seq == self._seq
        assert (device in self.devices) == (verb != "DBIRTH"), f"{verb} {device} after {self.events[-5:]}"
        if verb == "DDEATH":
            self.devices.remove(device)
            self.aliases = {alias: known for alias, known in self.aliases.items() if known[0] != device}
        else:
            self.devices.add(device)
            for metric in payload.metrics:
                self._metric(verb, device, metric)

    def _node_birth(self, payload):
        metrics = {metric.name: metric for metric in payload.metrics}
        rebirth, bd_seq = metrics["Node Control/Rebirth"], metrics["bdSeq"]
        assert payload.seq == 0
        assert rebirth.datatype == BOOLEAN and rebirth.HasField("boolean_value") and not rebirth.boolean_value
        assert not rebirth.HasField("alias")
        assert bd_seq.datatype == INT64 and bd_seq.HasField("long_value") and bd_seq.long_value < 256
        if self.bd_seqs:
            assert (bd_seq.long_value == self.bd_seqs[-1]) == self.online, "bdSeq changes with each connection alone"
        self.bd_seqs.append(bd_seq.long_value)
        self.online, self.devices, self.aliases, self._seq = True, set(), {}, 0

    def _node_death(self, payload):
        [metric] = payload.metrics
        assert metric.name == "bdSeq" and metric.datatype == INT64 and not payload.HasField("seq")
        assert not self.online or metric.long_value == self.bd_seqs[-1]
        self.online = False

    def _metric(self, verb, device, metric):
        assert metric.HasField("alias") == self.uses_aliases
        assert metric.HasField("name") == (verb == "DBIRTH" or not self.uses_aliases)
        assert metric.HasField("datatype") == (verb == "DBIRTH" or self.datatypes)
        key = metric.alias if self.uses_aliases else (device, metric.name)
        if verb == "DBIRTH":
            assert key not in self.aliases and not metric.is_historical
            self.aliases[key] = (device, metric.name, metric.datatype)
        owner, name, datatype = self.aliases[key]
        assert metric.datatype in (0, datatype)
        assert owner == device
        assert metric.WhichOneof("value") == (None if metric.is_null else FIELDS[datatype])
        value = None if metric.is_null else getattr(metric, FIELDS[datatype])
        if datatype == INT64 and value and value >= 2**63:
            value -= 2**64

        assert len(metric.properties.keys) == len(metric.properties.values)
        typed = dict(zip(metric.properties.keys, metric.properties.values))
        properties = {key: getattr(each, each.WhichOneof("value")) for key, each in typed.items()}
        assert typed["Quality"].type == 3
        assert properties["Quality"] == {0: 0, 1: 500, 3: 192}[properties["code"] // 64]
        assert value is not None or properties["Quality"] == 0

        full_name = f"{device}/{name}"
        if verb == "DDATA" and not metric.is_historical:
            assert metric.timestamp >= self._latest[full_name].time, "an old sample passed for the current one"
        point = Point(verb, value, datatype, metric.timestamp, metric.is_historical, properties)
        self.points.setdefault(full_name, []).append(point)
        if not metric.is_historical:
            self._latest[full_name] = point

    def current(self, tag):
        return self.follow()._latest.get(tag)

    def values(self, tag):
        return [point.value for point in self.follow().points.get(tag, [])]

    def count(self, event):
        return self.follow().events.count(event)

    def alias(self, tag):
        return next(alias for alias, (device, name, _) in self.follow().aliases.items() if f"{device}/{name}" == tag)
