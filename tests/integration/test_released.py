"""What was released keeps working: its stored state opens whole, and nothing of its surface is gone.

released/ has a folder for each release. A failure here is a broken promise, so mend the program and not the folder.
"""
import json
import os
import sqlite3
import time
import tomllib
from contextlib import closing

import pytest

from broker import Observer
from released_state import COUNT, DAY, POWER, RELEASED, opened, shown
from released_surface import Site, json_lines, line_fields, members, sections
from sparkplug_host import INT64, encode
from support import eventually, pollgate

STATES = sorted(RELEASED.glob("*/state-*"))
HISTORIES = [fixture for fixture in STATES if not fixture.match("0.1.0/*")]
SURFACES = {file.parent.name: sections(file) for file in sorted(RELEASED.glob("*/surface.txt"))}
KINDS = {"config", "commands", "demo", "routes", "topics", "retained", "orders", "metrics", "sparkplug", "published",
         "served", "events", "printed", "log", "lines"}


def folder_name(fixture):
    return f"{fixture.parent.name}-{fixture.name}"


def each_section(kind):
    """Runs a test for each section of this kind in each release, with the rest of its heading and with its lines."""
    assert kind in KINDS
    return pytest.mark.parametrize("subject, items", [
        pytest.param(heading.partition(" ")[2], items, id=f"{release} {heading}")
        for release, surface in SURFACES.items() for heading, items in surface.items() if heading.split()[0] == kind])


def assert_all_appear(items, observe):
    """Calls `observe` until each item has been among what it gives."""
    missing = set(items)

    def probe():
        missing.difference_update(observe())
        return not missing
    eventually(probe, explain=lambda: "gone:\n" + "\n".join(sorted(missing)))


def members_of(values):
    return {member for value in values for member in members(value)}


def has_members(found, wanted):
    """A later release may add members."""
    return all(key in found and found[key] == value for key, value in wanted.items())


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site")) as running:
        running.start()
        yield running


def test_each_release_has_its_state_and_its_surface():
    assert SURFACES.keys() >= {"0.1.0", "0.2.0"}
    for release in RELEASED.iterdir():
        formats = {tomllib.loads(file.read_text("utf-8"))["mqtt"]["format"] for file in release.glob("*/pollgate.toml")}
        assert formats >= {"tag", "batch", "sparkplug"}
        assert any(log.stat().st_size for log in release.glob("*/state/*-wal"))
        for heading, items in SURFACES[release.name].items():
            assert heading.split()[0] in KINDS and items, heading


@pytest.mark.parametrize("fixture", STATES, ids=folder_name)
def test_stored_state_opens_whole(fixture, tmp_path):
    expected = json.loads((fixture / "expected.json").read_text())
    backlog, tags = expected["backlog"], expected["tags"]
    for name, end in expected["blocks_end"].items():
        tags[name]["blocked"] = time.time() < end
    # The stored time of a counter is used only if it lies in the last ten years. Without it, any rise is accepted.
    if "paced" in tags and not 0 < time.time() - expected["written"] < 3640 * DAY:
        del tags["paced"]
    total = tags["energy"]["value"]
    tags["energy"]["value"] = pytest.approx(total, rel=1e-12)

    with opened(fixture, tmp_path) as rig:
        rig.start()
        rig.read(COUNT, 999, "count", 999)
        if "bd_seq" in expected:
            eventually(lambda: 999 in rig.host.values("plc/count"), explain=rig.gateway.log)
            eventually(lambda: len(rig.history()) >= len(backlog), explain=rig.gateway.log)
            for (*point, properties), (*wanted, wanted_properties) in zip(rig.history(), backlog):
                assert point == wanted and properties.items() >= wanted_properties.items()
            assert rig.host.bd_seqs[0] == expected["bd_seq"]
        else:
            eventually(lambda: 999 in rig.counts(), explain=rig.gateway.log)
            assert rig.messages()[:len(backlog)] == backlog
            if fixture.name != "state-influx":  # Line protocol has no `seq`.
                later = [json.loads(payload) for _, payload in rig.messages()[len(backlog):]]
                assert min(message["seq"] for message in later if "seq" in message) > expected["seq"]

        def differences():
            now = {name: shown(tag) for name, tag in rig.tags().items()}
            return {name: (now[name], tag) for name, tag in tags.items()
                    if name != "count" and not has_members(now[name], tag)}
        eventually(lambda: not differences(), explain=differences)
        assert min(tag["seq"] for tag in rig.tags().values()) > expected["seq"]
        assert rig.web.metrics()["pollgate_spool_dropped_total"] == 0

        rig.plc.hr[POWER] = 10
        eventually(lambda: rig.tags()["energy"]["value"] > total + 0.01, explain=rig.tags)
        rig.gateway.stop()
        with closing(sqlite3.connect(rig.gateway.state_dir / "pollgate.db")) as database:
            assert database.execute("PRAGMA user_version").fetchone() == (2,)


@pytest.mark.parametrize("fixture", HISTORIES, ids=folder_name)
def test_the_stored_history_is_whole_before_during_and_after_a_run(fixture, tmp_path):
    expected = json.loads((fixture / "expected.json").read_text())

    def missing(rows, found):
        return [row for row in rows if not any(has_members(each, row) for each in found)]

    with opened(fixture, tmp_path) as rig:
        assert not missing(expected["episodes"], rig.recorded())
        # An outage counts only once it lies in the past.
        if time.time() > expected["written"]:
            assert not missing(expected["availability"], rig.recorded("--availability"))
        rig.start()
        rig.read(COUNT, 999, "count", 999)
        assert not missing(expected["episodes"], rig.recorded())
        rig.gateway.stop()
        assert not missing(expected["episodes"], rig.recorded())


@pytest.mark.parametrize("fixture", sorted(RELEASED.glob("*/state-tag")), ids=folder_name)
def test_a_topic_that_the_release_retained_is_cleared_once_its_tag_is_gone(fixture, tmp_path):
    with opened(fixture, tmp_path, lambda text: text.replace('name = "wide"', 'name = "renamed"')) as rig:
        rig.start()
        assert eventually(lambda: rig.observer.raw("gw/tag/plc/wide")[-1:] == [b""], explain=rig.gateway.log)


def configuration_with(table, line):
    """A small configuration with the line's keys in the table, beside the keys that such a table must have."""
    given = tomllib.loads(f"keys = {{ {line} }}")["keys"]

    def keys(name, /, **needed):
        pairs = [f'{key} = "{value}"' for key, value in needed.items() if name != table or key not in given]
        return "{ " + ", ".join(pairs + [line] * (name == table)) + " }"

    source = {} if given.keys() & {"expression", "total"} else {"address": "hr:0"}
    tags = f'{keys("tag", name="x", **source)}, {{ name = "other", address = "hr:50" }}'
    device = keys("device", name="plc", url="tcp://127.0.0.1:5020").removesuffix(" }") + f", tag = [{tags}] }}"
    lines = [f"device = [{device}]"]
    if table == "share":
        lines.append(f'share = [{keys(table, listen="127.0.0.1:1502", device="plc")}]')
    elif table not in ("device", "tag"):
        lines.append(f"{table} = " + (keys(table, url="mqtt://127.0.0.1") if table == "mqtt" else keys(table)))
    return "\n".join(lines)


@each_section("config")
def test_keys_and_words_are_accepted(subject, items, tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "profile.toml").write_text('[[tag]]\nname = "shared"\naddress = "hr:60"\n')
    environment = os.environ | {"PLC_HOST": "127.0.0.1", "BROKER_URL": "mqtt://127.0.0.1"}
    refused = {}
    for line in items:
        (tmp_path / "plant.toml").write_text(configuration_with(subject, line), encoding="utf-8")
        done = pollgate("check", "-c", tmp_path / "plant.toml", env=environment)
        if done.returncode != 0:
            refused[line] = done.stderr
    assert not refused, "\n".join(f"{line}: {error}" for line, error in refused.items())


@each_section("commands")
def test_command_lines_end_with_their_status(subject, items, site):
    results = {line: pollgate(*site.words(line), cwd=site.folder) for line in items}
    wrong = [f"{line}: {done.returncode} {done.stderr}" for line, done in results.items()
             if done.returncode != int(subject)]
    assert not wrong, "\n".join(wrong)


@each_section("demo")
def test_the_demo_publishes(subject, items, site, tmp_path):
    for line in items:
        before = len(site.texts(subject))
        demo = site.spawn(line, tmp_path / "output")
        eventually(lambda: site.texts(subject)[before:] or demo.poll() is not None, 30)
        demo.terminate()
        assert demo.wait(15) == 0 and site.texts(subject)[before:], line


@each_section("routes")
def test_routes_answer(subject, items, site):
    def answer(path):
        with closing(site.web.get(path)) as response:
            return f"{path} {response.status} {response.headers.get_content_type()}"
    assert [answer(line.split()[0]) for line in items] == items


@each_section("orders")
def test_commands_from_the_broker_get_their_result(subject, items, site):
    assert {line: site.ask(*line.split(" ", 1))["result"] for line in items} == dict.fromkeys(items, subject)


@each_section("topics")
def test_topics_are_published(subject, items, site):
    assert_all_appear(items, lambda: [message.topic for message in site.observer.received[:]])


@each_section("retained")
def test_topics_are_retained(subject, items, site):
    def kept():
        with closing(Observer(site.broker.port)) as late:
            # The broker sends what it has retained before it passes this on.
            late.publish("end", "end")
            eventually(lambda: late.raw("end"))
        for message in late.received:
            if message.retain:
                yield from (message.topic, f"{message.topic} {message.payload.decode()}")
    assert_all_appear(items, kept)


@each_section("published")
def test_published_members_are_there(subject, items, site):
    if "/result/" in subject:
        for value in 1, "wrong":
            site.ask("pollgate/gw/set/plc/setpoint", json.dumps({"value": value, "id": f"id-{value}"}))
    assert_all_appear(items, lambda: members_of(site.payloads(subject)))


@each_section("lines")
def test_line_protocol_has_its_fields(subject, items, site):
    assert_all_appear(items, lambda: {field for text in site.texts(subject) for field in line_fields(text)})


@each_section("sparkplug")
def test_sparkplug_is_spoken(subject, items, site):
    eventually(lambda: site.host.current("plc/setpoint"), explain=lambda: site.host.events)
    site.observer.publish("spBv1.0/pollgate/DCMD/edge/plc",
                          encode({"name": "setpoint", "datatype": INT64, "long_value": 5}))
    site.ask("pollgate/edge/cmd/idle", '{"command":"start"}')
    eventually(lambda: "idle" in site.host.follow().devices, explain=lambda: site.host.events)
    site.ask("pollgate/edge/cmd/idle", '{"command":"stop"}')

    def observe():
        yield from (message.topic for message in site.observer.received[:])
        for name, points in site.host.follow().points.items():
            for point in points:
                yield f"{name} datatype {point.datatype}"
                yield from members(point.properties, f"{name} ")
    assert_all_appear(items, observe)


@each_section("served")
def test_served_members_are_there(subject, items, site):
    assert_all_appear(items, lambda: members(site.web.json(subject)))


@each_section("events")
def test_event_members_are_there(subject, items, site):
    with closing((site.offline_web if subject == "offline" else site.web).events()) as events:
        def observe():
            name, data = next(events)
            return members(data, f"{name} ")
        assert_all_appear(items, observe)


@each_section("metrics")
def test_metrics_are_there(subject, items, site):
    assert_all_appear(items, site.metrics)


@each_section("printed")
def test_printed_members_are_there(subject, items, site, tmp_path):
    if subject.startswith("watch"):
        site.spawn(subject, tmp_path / "output")
        assert_all_appear(items, lambda: members_of(json_lines((tmp_path / "output").read_text(errors="replace"))))
    else:
        assert_all_appear(items, lambda: members_of(json_lines(pollgate(*site.words(subject), cwd=site.folder).stdout)))


@each_section("log")
def test_log_members_are_there(subject, items, site):
    assert_all_appear(items, lambda: members_of(json_lines(site.gateway.log())))
