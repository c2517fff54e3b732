"""Line protocol as a real InfluxDB reads it, and tag values for Prometheus."""
import http.client
import json
import subprocess
from urllib.parse import urlencode

import pytest

from gateway import device
from support import accepts, eventually, unused_port
from web import Web


class Influx:
    def __init__(self, folder):
        self.port, settings = unused_port(), folder / "influxdb.conf"
        settings.write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{unused_port()}"
            [meta]
            dir = "{folder}/meta"
            [data]
            dir = "{folder}/data"
            wal-dir = "{folder}/wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            """)
        self.process = subprocess.Popen(["influxd", "run", "-config", settings], stdout=subprocess.DEVNULL,
                                        stderr=subprocess.DEVNULL)

    def post(self, path, body=b"", **parameters):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        connection.request("POST", f"{path}?{urlencode({'db': 'plant'} | parameters)}", body)
        response = connection.getresponse()
        answer = response.read()
        assert response.status < 300, answer
        return answer

    def rows(self):
        [series] = json.loads(self.post("/query", q="SELECT * FROM pollgate", epoch="ms"))["results"][0]["series"]
        return [{key: value for key, value in zip(series["columns"], row) if value is not None}
                for row in series["values"]]


@pytest.fixture
def influx(tmp_path, request):
    server = Influx(tmp_path)
    request.addfinalizer(lambda: (server.process.kill(), server.process.wait()))
    eventually(lambda: accepts(server.port), 60)
    server.post("/query", q="CREATE DATABASE plant")
    return server


def test_influxdb_takes_every_kind_and_every_name(gateway, plc, observer, influx):
    plc.hr.update({0: 5, 1: 0x225C, 2: 0x0A5C, 3: 0xFFFF, 4: 0xFFFF, 5: 0xFFFF, 6: 0xFFFF, 7: 0, 8: 60})
    names = ["flow, in", "a=b c", 'say "x"', "a", "a\\", "a\\\\", "a\\b", "a\\,b", "a\\ b", "größe"]
    kinds = {"analog": ('address = "hr:0", scale = 1e-30', {"value": 5e-30}),
             "large": ('address = "hr:3", type = "u64"', {"value": pytest.approx(2.0**64)}),
             "bit": ('address = "hr:0.0"', {"state": True}),
             "text": ('address = "hr:1", type = "string", length = 2', {"text": '"\\\\u000a\\'}),
             "quad": ('address = "coil:0", address_off = "coil:1"', {"text": "moving"}),
             "time": ('address = "hr:7", type = "u32", kind = "time"', {"text": "1970-01-01T00:01:00.000Z"}),
             "named": ("""address = "hr:0", states = { 5 = 'on, "a"' }""", {"value": 5, "label": 'on, "a"'}),
             "unnamed": ('address = "hr:0", states = { 1 = "on" }', {"value": 5}),
             "bad": ('address = "hr:0", invalid = [5]', {"code": 16})}
    kinds |= {name: ('address = "hr:0"', {"value": 5}) for name in names}
    gateway.run(device(plc.url, {name: row[0] for name, row in kinds.items()}, "line 1,\\"), mqtt='format = "influx"')

    def stored():
        for payload in (payloads := observer.raw("gw/influx/line 1,\\")):
            influx.post("/write", payload)
        found = payloads and {row.pop("tag").removesuffix("/"): row for row in influx.rows()}
        return found and len(found) == len(kinds) and all(row["code"] != 32 for row in found.values()) and found

    found = eventually(stored, explain=gateway.log)
    assert all(abs(row.pop("time") / 1000 - gateway.config.stat().st_mtime) < 60 for row in found.values())
    common = {"gateway": "gw", "device": "line 1,\\/", "code": 192}
    assert found == {name: common | row[1] for name, row in kinds.items()}


def test_a_message_holds_what_one_scan_changed(gateway, plc, observer):
    gateway.run(device(plc.url, {"a": 'address = "hr:0"', "b": 'address = "hr:1"'}), mqtt='format = "influx"')
    eventually(lambda: any(payload.count(b"code=192i") == 2 for payload in observer.raw("gw/influx/plc")))
    plc.hr[1] = 7
    last = eventually(lambda: [payload for payload in observer.raw("gw/influx/plc") if b"value=7" in payload])[0]
    assert last.rsplit(b" ", 1)[0] == b"pollgate,device=plc,gateway=gw,tag=b value=7,code=192i"


def test_a_line_says_that_a_total_fell_back_and_has_a_gap(gateway, plc, observer):
    plc.hr[0] = 100
    gateway.run(device(plc.url, {"a": 'address = "hr:0"', "sum": 'total = { of = "a" }'}), mqtt='format = "influx"')
    witness = gateway.state_dir / "pollgate.witness"
    eventually(lambda: witness.exists() and "1 total" in witness.read_text())
    gateway.kill()
    gateway.start()
    eventually(lambda: any(b",counter_reset=true,gap=true,code=" in each for each in observer.raw("gw/influx/plc")))


def test_prometheus_gets_values_on_request_and_never_a_bad_one(lone_gateway, plc):
    plc.hr.update({0: 5, 1: 0, 2: 60})
    tags = {'a"\\': 'address = "hr:0", scale = 0.5', "bit": 'address = "hr:0.0"',
            "time": 'address = "hr:1", type = "u32", kind = "time"',
            "text": 'address = "hr:0", type = "string", length = 1',
            "quad": 'address = "hr:0.1", address_off = "hr:0.0"',
            "bad": 'address = "hr:0", invalid = [5], on_fault = "raw"'}
    web = Web(lone_gateway)
    web.serve(device(plc.url, tags))
    assert not any("pollgate_tag_" in name for name in web.metrics())
    web.table = web.table.replace("[log]", "values = true\n[log]")
    web.reload(device(plc.url, tags))
    lone_gateway.logged("reloaded")
    eventually(lambda: web.metrics().get('pollgate_tag_code{device="plc",tag="bad"}') == 16)
    values = {name.split('tag="')[1][:-2]: value for name, value in web.metrics().items() if "tag_value" in name}
    assert values == {r'a\"\\': 2.5, "bit": 1, "time": 60, "quad": 2}
    done = subprocess.run(["promtool", "check", "metrics"], input=web.get("/metrics").read(), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
