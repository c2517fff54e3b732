"""The history, and `status` in an incident."""
import json
import socket
from datetime import datetime

import pytest

import incident
from gateway import device
from support import eventually, pollgate
from web import Web

FLOW = {"flow": 'address = "hr:0", invalid = [9]'}


def ask(gateway, *words):
    return pollgate(words[0], "-c", gateway.config, *words[1:])


def episodes(gateway, *words):
    return [json.loads(line) for line in ask(gateway, "history", "--json", *words).stdout.splitlines()]


def summary_has(gateway, part):
    eventually(lambda: part in ask(gateway, "status", "--check").stdout, 30, lambda: ask(gateway, "status").stdout)


def test_an_episode_has_its_length_and_cause_and_outlasts_a_restart(lone_gateway, plc):
    lone_gateway.run('[log]\nformat = "json"\nvalues = false\n' + device(plc.url, FLOW, timeout="5s"))
    lone_gateway.logged("→ online")
    plc.hr[0] = 9
    lasting, = eventually(lambda: episodes(lone_gateway))
    assert "end" not in lasting and lasting["cause"] == "raw 9 is listed as invalid"
    plc.hr[0] = 1
    line = json.loads(lone_gateway.logged("→ good after")[0])
    lone_gateway.stop()
    lone_gateway.start()
    summary_has(lone_gateway, "OK")
    flow, daemon = episodes(lone_gateway)
    assert (flow["name"], flow["worst"], flow["start"]) == ("plc/flow", "bad", lasting["start"])
    assert flow["duration"] == pytest.approx(line["duration"], abs=0.1)
    span = datetime.fromisoformat(flow["end"]) - datetime.fromisoformat(flow["start"])
    assert span.total_seconds() == pytest.approx(flow["duration"])
    assert (daemon["name"], daemon["cause"]) == ("daemon", "it was stopped") and "end" in daemon
    assert episodes(lone_gateway, "plc/*") == [flow] and episodes(lone_gateway, "--since", "0") == []


def test_after_a_kill_the_history_is_read_from_its_file_and_a_cut_line_does_no_harm(lone_gateway, plc):
    plc.hr[0] = 9
    lone_gateway.run(device(plc.url, FLOW, timeout="5s"))
    file = lone_gateway.state_dir / "history.tsv"
    eventually(lambda: file.exists() and "plc/flow" in file.read_text())
    lone_gateway.kill()
    with file.open("a") as text:
        text.write("E\t77\ttag\tplc/fl")
    assert "not running" in ask(lone_gateway, "history").stderr
    flow, daemon = episodes(lone_gateway)
    assert flow["cut_short"] and "killed" in daemon["cause"] and "end" not in daemon
    plc.hr[0] = 1
    lone_gateway.start()
    summary_has(lone_gateway, "WARNING: gw: 1 of 1 device online, 0 tags bad; data lost")
    lone_gateway.stop()
    assert [(each["name"], "end" in each) for each in episodes(lone_gateway)] == [
        ("plc/flow", True), ("daemon", True), ("samples", True), ("daemon", False)]


def test_a_flapping_tag_is_one_episode_and_few_lines_of_the_file(lone_gateway, plc):
    def flap(call):
        plc.hr[0] = 9 if len(plc.calls) % 2 and len(plc.calls) < 100 else 1
        return plc.proper(call)
    plc.respond = flap
    lone_gateway.run(device(plc.url, FLOW, poll="5ms", timeout="5s"))
    eventually(lambda: len(plc.calls) > 102)
    flapping, = episodes(lone_gateway)
    assert flapping["count"] == 50 and 0 < flapping["not_good"] < flapping["duration"]
    lone_gateway.stop()
    assert (lone_gateway.state_dir / "history.tsv").read_text().count("plc/flow") < 15


def test_a_guard_is_one_episode_and_a_write_only_tag_is_none(lone_gateway, plc):
    tags = {"model": FLOW["flow"] + ", guard = true", "held": 'address = "hr:1"',
            "command": 'address = "hr:2", writable = true, write = { only = true }'}
    lone_gateway.run(device(plc.url, tags, timeout="5s"))
    eventually(lambda: ask(lone_gateway, "ctl", "set", "plc/command", "1").returncode == 0)
    summary_has(lone_gateway, "OK")
    plc.hr[0] = 9
    summary_has(lone_gateway, "CRITICAL")
    assert [each["name"] for each in episodes(lone_gateway)] == ["plc/model"]


def test_the_history_keeps_to_its_size_and_zero_turns_it_off(lone_gateway, plc):
    plc.hr[0] = 9
    tags = device(plc.url, {f"t{n}": FLOW["flow"] for n in range(300)}, timeout="5s")
    file = lone_gateway.state_dir / "history.tsv"
    lone_gateway.run('history_size = "4KB"\n' + tags)
    eventually(lambda: file.exists() and "plc/t" in file.read_text())
    assert file.stat().st_size <= 4096
    lone_gateway.reload("history_size = 0\n" + tags)
    eventually(lambda: not file.exists())
    done = ask(lone_gateway, "history")
    assert done.returncode == 1 and "history_size is 0" in done.stderr
    lone_gateway.reload(tags)
    eventually(lambda: len(episodes(lone_gateway)) == 300)
    assert "300 tags" in ask(lone_gateway, "history").stdout


@pytest.mark.parametrize("text, said, kept_as", [
    ("pollgate-history\t2\tof another layout\n", "a newer pollgate wrote it", "history.tsv"),
    ("\0rubbish", "is corrupt", "history.tsv.corrupt")])
def test_a_file_that_is_newer_or_damaged_is_kept_and_the_daemon_runs(lone_gateway, plc, text, said, kept_as):
    lone_gateway.state_dir.mkdir()
    (lone_gateway.state_dir / "history.tsv").write_text(text)
    plc.hr[0] = 9
    lone_gateway.run(device(plc.url, FLOW, timeout="5s"))
    lone_gateway.logged(said)
    eventually(lambda: episodes(lone_gateway, "flow"))
    lone_gateway.stop()
    assert (lone_gateway.state_dir / kept_as).read_text() == text


def test_an_empty_file_is_an_empty_history(lone_gateway, plc):
    lone_gateway.run(device(plc.url, FLOW, timeout="5s"))
    lone_gateway.logged("→ online")
    lone_gateway.stop()
    (lone_gateway.state_dir / "history.tsv").write_text("")
    done = ask(lone_gateway, "history")
    assert done.returncode == 0 and done.stdout.startswith("No episodes"), done.stderr


def test_a_file_with_windows_line_ends_is_read_and_continued(lone_gateway, plc):
    plc.hr[0] = 9
    lone_gateway.run(device(plc.url, FLOW, timeout="5s"))
    eventually(lambda: episodes(lone_gateway, "flow"))
    lone_gateway.stop()
    before = episodes(lone_gateway, "flow")
    file = lone_gateway.state_dir / "history.tsv"
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    assert episodes(lone_gateway, "flow") == before
    lone_gateway.start()
    eventually(lambda: len(episodes(lone_gateway, "flow")) == 2)
    lone_gateway.stop()
    assert [each["cause"] for each in episodes(lone_gateway, "flow")] == ["raw 9 is listed as invalid"] * 2
    assert not file.with_suffix(".tsv.corrupt").exists()


def test_a_dead_gateway_is_one_entry_of_status_and_of_the_history(lone_gateway, new_plc):
    meters, boiler, web = new_plc(), new_plc(), Web(lone_gateway)
    web.serve(incident.plant(meters, boiler))
    summary_has(lone_gateway, "OK: gw: 21 of 21")
    assert ask(lone_gateway, "status", "--check").returncode == 0
    meters.power_off()
    boiler.hr.update({0: 900, 1: 65535})
    summary_has(lone_gateway, "CRITICAL: gw: 1 of 21 devices online, 181 tags bad, 1 alarm")
    assert ask(lone_gateway, "status", "--check").returncode == 2
    text = ask(lone_gateway, "status").stdout
    assert len(text.splitlines()) < 25 and "181 tags bad" in text.splitlines()[-1], text
    assert "20 devices in hard_error, failing since" in text and meters.url in text and "is listed as invalid" in text
    assert len(ask(lone_gateway, "status", "--all").stdout.splitlines()) > 200

    meters.power_on()
    boiler.hr.update({0: 500, 1: 4})
    summary_has(lone_gateway, "WARNING: gw: 21 of 21 devices online, 0 tags bad, 1 alarm")
    lone_gateway.logged("meter20: hard_error → online after", "(9 tags)")
    text = ask(lone_gateway, "history").stdout
    assert "20 devices" in text and "alarm high" in text and text.splitlines()[-1].startswith("meter20 ")
    assert web.json("/api/history") == episodes(lone_gateway) and len(episodes(lone_gateway)) == 22
    assert [each["name"] for each in episodes(lone_gateway, "meter3/value1")] == ["meter3"]
    devices = {each["name"]: each for each in web.json("/api/availability?since=1h")["devices"]}
    assert devices["boiler"]["availability"] == 100 > devices["meter1"]["availability"]
    assert [stretch["state"] for stretch in devices["meter1"]["timeline"]] == ["hard_error"]
    assert web.get("/api/history?since=soon").status == 400
    assert ask(lone_gateway, "history", "--since", "soon").returncode == 2


def test_the_brokers_outage_and_its_backlog_are_told(gateway, broker, plc):
    gateway.run(device(plc.url, FLOW, timeout="5s"))
    gateway.sample("plc/flow", code=192)
    broker.stop()
    summary_has(gateway, "no broker")
    assert "not connected since" in ask(gateway, "status").stdout
    plc.hr[0] = 5
    eventually(lambda: json.loads(ask(gateway, "status", "--json").stdout)["broker"]["spool_messages"])
    broker.start()
    gateway.logged("connected to the broker", " after ", "to send")
    eventually(lambda: "has been sent to the broker" in gateway.log().rpartition("connected to the broker")[2])
    outage, = episodes(gateway, "broker")
    assert "end" in outage and broker.url in outage["cause"]


def test_a_recovery_tells_the_whole_outage_although_a_reload_ended_it(gateway, broker, plc, new_plc):
    plc.power_off()
    broker.stop()
    head = '[log]\nformat = "json"\n'
    gateway.run(head + device(plc.url, FLOW, timeout="5s"))
    eventually(lambda: [each["duration"] > 1 for each in episodes(gateway)] == [True, True])
    gateway.reload(head + device(new_plc().url, FLOW, timeout="5s"), mqtt='client_id = "other"')
    assert json.loads(gateway.logged("→ online after")[0])["duration"] > 1
    broker.start()
    line = json.loads(gateway.logged("connected to the broker")[0])
    assert line["duration"] == pytest.approx(episodes(gateway, "broker")[0]["duration"], abs=0.5)


def test_the_summary_names_a_share_that_cannot_listen(lone_gateway, plc):
    lone_gateway.run(device(plc.url, FLOW, timeout="5s"))
    summary_has(lone_gateway, "OK")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        share = f'[[share]]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"\ndevice = "plc"\n'
        lone_gateway.reload(share + device(plc.url, FLOW, timeout="5s"))
        summary_has(lone_gateway, "WARNING: gw: 1 of 1 device online, 0 tags bad, 1 share not listening")


def test_status_shows_a_failed_reload_until_one_succeeds(lone_gateway, plc):
    lone_gateway.run(device(plc.url, FLOW, timeout="5s"))
    summary_has(lone_gateway, "OK")
    lone_gateway.reload(device(plc.url, FLOW, pol="1s"))
    summary_has(lone_gateway, "the last reload failed")
    assert ask(lone_gateway, "status", "--check").returncode == 1
    assert "pollgate.toml:" in ask(lone_gateway, "status").stdout
    lone_gateway.reload(device(plc.url, FLOW, timeout="5s"))
    summary_has(lone_gateway, "OK")
    lone_gateway.stop()
    done = ask(lone_gateway, "status", "--check")
    assert done.returncode == 2 and all(part in done.stdout for part in ("CRITICAL", "-c FILE", "--shard"))


def test_ack_takes_a_device_or_a_pattern(lone_gateway, plc):
    plc.hr[0] = 90
    keys = 'address = "hr:0", limits = { high = 80 }, alarm = { on = ["high"], ack = true }'
    tags = {f"t{n}": keys for n in range(100)} | {"plain": 'address = "hr:0"'}
    lone_gateway.run("".join(device(plc.url, tags, name=name, timeout="5s") for name in "ab"))
    summary_has(lone_gateway, "200 alarms")
    assert ask(lone_gateway, "ctl", "ack", "a").stdout == "ok: 100 tags acknowledged\n"
    assert ask(lone_gateway, "ctl", "ack", "b/t?").stdout == "ok: 10 tags acknowledged\n"
    report = json.loads(ask(lone_gateway, "status", "--json").stdout)
    assert sum(tag["alarm"]["acked"] for tag in report["attention"]) == 110
    lone_gateway.logged("command from ctl", "ack b/t9: ok")
    assert "no tag matches" in ask(lone_gateway, "ctl", "ack", "c/*").stderr
