"""SIGHUP."""
import signal

from gateway import Gateway, device
from support import accepts, both_drivers, eventually, unused_port

A = {"a": 'address = "hr:0"'}


@both_drivers
def test_what_did_not_change_keeps_its_connection_and_is_not_published_again(gateway, plc, new_plc, driver):
    plc.hr[1] = 4
    gateway.run(device(plc.url, A | {"changed": 'address = "hr:1"', "gone": 'address = "hr:2"'}), driver=driver)
    gateway.sample("plc/gone")
    gateway.reload(device(new_plc().url, A, "new") + device(plc.url, {"changed": 'address = "hr:1", scale = 2'} | A),
                   driver=driver)
    gateway.sample("new/a")
    gateway.sample("plc/changed", value=8)
    eventually(lambda: gateway.observer.raw("gw/tag/plc/gone")[-1] == b"")
    plc.hr[0] = 1
    gateway.sample("plc/a", value=1)
    assert [sample["value"] for sample in gateway.samples("plc/a")] == [0, 1]
    assert [message["state"] for message in gateway.messages("device/plc")] == ["connecting", "online"]
    assert len(plc.connections) == 1


def test_a_file_with_errors_changes_nothing(gateway, plc):
    gateway.run(device(plc.url, A))
    gateway.sample("plc/a")
    gateway.reload(device(plc.url, {"b": 'address = "hr:0", scael = 2'}))
    gateway.logged("pollgate.toml:", "scale")
    gateway.logged("reload failed")
    plc.hr[0] = 1
    gateway.sample("plc/a", value=1)


def test_a_total_outlasts_a_change_of_its_tag_and_its_absence(gateway, plc):
    plc.hr[0] = 1000
    gateway.run(device(plc.url, A | {"sum": 'total = { of = "a", per = "1s" }'}))
    eventually(lambda: len(gateway.samples("plc/sum")) > 3)
    plc.hr[0] = 0
    gateway.sample("plc/a", value=0)
    gateway.reload(device(plc.url, A))
    eventually(lambda: gateway.observer.raw("gw/tag/plc/sum")[-1] == b"")
    total = gateway.samples("plc/sum")[-1]["value"]
    gateway.reload(device(plc.url, A | {"sum": 'total = { of = "a", per = "1s" }, unit = "l"'}))
    assert gateway.sample("plc/sum", unit="l")["value"] == total > 0


def test_mqtt_and_http_can_come_and_go(tmp_path, broker, observer, plc, request):
    gateway = Gateway(tmp_path, None, observer)
    request.addfinalizer(gateway.close)
    gateway.run(device(plc.url, A))
    gateway.logged("plc/a = 0")
    port = unused_port()
    gateway.broker_url = broker.url
    gateway.reload(f'[http]\nlisten = "127.0.0.1:{port}"\n' + device(plc.url, A))
    gateway.sample("plc/a", value=0)
    assert accepts(port)
    gateway.broker_url = None
    gateway.reload(device(plc.url, A))
    eventually(lambda: observer.raw("gw/status")[-1:] == [b"offline"])
    gateway.sample("plc/a", reason="out_of_service")
    assert not accepts(port)
    plc.hr[0] = 1
    gateway.logged("plc/a = 1")


@both_drivers
def test_reloads_and_a_stop_in_the_middle_of_traffic_mix_up_no_tags(gateway, plc, driver):
    plc.hr.update({n: n for n in range(40)})

    def body(turn):
        tags = {f"t{n}": f'address = "hr:{n}", publish = "always"' for n in range(turn % 7, 40, turn % 3 + 1)}
        return device(plc.url, tags, poll="5ms", timeout=f"{5 + turn % 2}s", unit_id=turn // 5)
    gateway.run(body(0), driver=driver)
    gateway.sample("plc/t0")
    for turn in range(1, 20):
        gateway.reload(body(turn), driver=driver)
        eventually(lambda: gateway.log().count("reloaded:") >= turn)
    gateway.process.send_signal(signal.SIGHUP)
    gateway.stop()
    for n in range(40):
        samples = gateway.samples(f"plc/t{n}")
        assert {each["value"] for each in samples if each.get("reason") not in ("waiting", "out_of_service")} <= {n}
