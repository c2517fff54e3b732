"""`pollgate scan`, and the ranges, watch, trace and way through the daemon of `pollgate read`."""
import json
import os
import pty
import signal
import subprocess
import tomllib

import pytest

from gateway import device
from pymodbus_plc import PymodbusPlc
from support import POLLGATE, eventually, pollgate, unused_port

EVERYWHERE = frozenset(range(65536))
PATIENT = "--timeout", "10s"


def output(*arguments):
    done = pollgate(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def only_units(plc, *units):
    plc.respond = lambda call: plc.proper(call) if call.unit in units else call.refusal(0x0B)


def serve_inverter(plc, base):
    """It is night: the power is "not implemented". The chain ends with a lone 0."""
    common = [0x5375, 0x6E22, 0x0A5C] + [0] * 62
    inverter = [0] * 50
    inverter[12:16] = 0x8000, 1, 5001, 65536 - 2
    inverter[22:25] = 1, 2, 0
    inverter[36] = 2
    plc.hr.update(enumerate([0x5375, 0x6E53, 1, 65, *common, 64110, 2, 0, 0, 103, 50, *inverter, 0], base))
    plc.unmapped = EVERYWHERE - set(plc.hr)
    return base + 73


def test_units_are_found_named_and_mapped_by_reads_alone(plc):
    plc.unmapped = EVERYWHERE - {*range(10), 17, *range(30, 240)}

    def respond(call):
        if call.unit == 3 and call.function == 43:
            return call.frame(b"\x2b\x0e\x01\x01\x00\x00\x03\x00\x04Acme\x01\x03M\"1\x02\x032.0")
        if call.unit == 5 and call.function == 17:
            return call.frame(b"\x11\x06\x01\xffPump")
        return plc.proper(call) if call.unit in (3, 5) else call.refusal(0x0A)

    plc.respond = respond
    units = json.loads(output("scan", plc.url, "--unit-ids", "1-6", "--range", "ir:5..49", "--json", *PATIENT))["units"]
    ranges = ["ir:5..9", "ir:17", "ir:30..49"]
    assert [(unit["unit_id"], unit["vendor"], unit["model"], unit["ranges"]) for unit in units] == [
        (3, "Acme", 'M"1', ranges), (5, None, "Pump", ranges)]
    assert {call.function for call in plc.calls} - {2} == {3, 4, 17, 43}  # function 2 is a sync read


def test_pymodbus_is_one_device_whose_tables_become_tags(tmp_path):
    peer = PymodbusPlc()
    try:
        text = output("scan", peer.url, "--unit-ids", "1-5", "--range", "hr:995..1004,coil:0..1", "--toml", *PATIENT)
    finally:
        peer.power_off()
    (only,) = tomllib.loads(text)["device"]
    assert [tag["address"] for tag in only["tag"]] == ["coil:0", "coil:1", *(f"hr:{at}" for at in range(995, 1000))]
    (tmp_path / "scan.toml").write_text(text)
    output("check", "-c", tmp_path / "scan.toml")


@pytest.mark.parametrize("base, options", [(40000, []), (1000, ["--base", "1000"])])
def test_a_sunspec_inverter_runs_as_scanned_until_its_models_move(base, options, plc, gateway):
    model = serve_inverter(plc, base)
    text = output("scan", plc.url, "--unit-ids", 1, "--toml", *options, *PATIENT)
    gateway.run(text.replace("unit_id = 1\n", 'unit_id = 1\npoll = "50ms"\n'))
    gateway.sample("sun_1/frequency", value=50.01, unit="Hz", quality="good")
    gateway.sample("sun_1/energy", value=65538, unit="Wh", quality="good")
    gateway.sample("sun_1/state", label="sleeping")
    gateway.sample("sun_1/power", quality="bad", reason="sensor_failure")
    plc.hr[model + 14] = 123
    gateway.sample("sun_1/power", value=1230, quality="good")
    plc.hr[model] = 120
    gateway.sample("sun_1/frequency", quality="bad")


def test_a_terminal_shows_progress_and_ctrl_c_prints_what_was_found(plc):
    plc.respond = lambda call: plc.proper(call) if call.unit == 1 else b""
    ours, theirs = pty.openpty()
    with subprocess.Popen([POLLGATE, "scan", plc.url, "--json", "--timeout", "1m"], stdout=subprocess.PIPE,
                          stderr=theirs) as scan:
        eventually(lambda: any(call.unit != 1 for call in plc.calls))
        scan.send_signal(signal.SIGINT)
        found = json.loads(scan.communicate(timeout=15)[0])
    assert b"1 of 249 ids tried, 1 found; unit 255" in os.read(ours, 65536)
    os.close(ours)
    os.close(theirs)
    assert ([unit["unit_id"] for unit in found["units"]], found["cut_short"]) == ([1], "it was interrupted")


def test_a_scan_that_finds_nothing_says_why(plc):
    def complaint(url=plc.url):
        done = pollgate("scan", url, "--unit-ids", 2, "--toml", *PATIENT)
        assert (done.returncode, done.stdout) == (1, "")
        return done.stderr

    only_units(plc)
    assert "no unit answered" in complaint()
    assert "connection refused" in complaint(f"tcp://127.0.0.1:{unused_port()}")
    assert "nothing listens at udp://" in complaint(f"udp://127.0.0.1:{unused_port()}")


@pytest.mark.parametrize("dies", [False, True])
def test_a_unit_that_dies_during_the_walk_fails_the_scan(plc, dies):
    model = serve_inverter(plc, 40000)

    def respond(call):
        gone = call.address >= model or (dies and any(earlier.address >= model for earlier in plc.calls))
        return call.refusal(0x0B) if gone else plc.proper(call)

    plc.respond = respond
    done = pollgate("scan", plc.url, "--unit-ids", 1, *PATIENT)
    assert "models may be missing" in done.stdout
    assert (done.returncode, "stopped answering" in done.stderr) == (dies, dies)


@pytest.mark.parametrize("scheme", ["udp", "ascii+tcp"])
def test_scan_and_trace_over_other_transports(scheme):
    peer = PymodbusPlc(scheme)
    try:
        assert "hr:995..999" in output("scan", peer.url, "--unit-ids", 1, "--range", "hr:995..1001", *PATIENT)
        assert "from unit 1" in pollgate("read", peer.url, "hr:0", "--trace", *PATIENT).stderr
    finally:
        peer.power_off()


def test_a_wrong_length_names_the_option_that_accepts_it(plc):
    plc.hr[0] = 7
    plc.respond = lambda call: (frame := plc.proper(call))[:5] + b"\x40" + frame[6:]
    for command in ("read", plc.url, "hr:0"), ("scan", plc.url, "--unit-ids", 1, "--base", 0, "--timeout", "300ms"):
        assert "--any-length" in pollgate(*command).stderr
    assert output("read", plc.url, "hr:0", "--type", "u16", "--any-length", *PATIENT) == "7\n"
    assert "check_length = false" in output("scan", plc.url, "--unit-ids", 1, "--toml", "--any-length", *PATIENT)


@pytest.mark.parametrize("arguments", [
    "scan --unit-ids 0-256", "scan --range hr:9..1", "scan --base coil:0", "scan --json --toml", "scan --timeout 5",
    "read hr:5..4", "read hr:65533..65535 --type u32", "read hr:0..9 --length 2", "read hr:0 --interval 1s",
    "read hr:0 -c plant.toml"])
def test_bad_usage_reaches_no_device(plc, arguments):
    command, *rest = arguments.split()
    assert pollgate(command, plc.url, *rest).returncode == 2
    assert not plc.connections


def test_a_range_shows_each_register_and_each_hole(plc):
    plc.hr.update({100: 0x4366, 101: 0x199A})
    plc.unmapped = {103}
    rows = [line.split() for line in output("read", plc.url, "hr:100..103", *PATIENT).splitlines()[1:]]
    assert rows[0][:5] == ["hr:100", "0x4366", "17254", "17254", "230.1"]
    assert rows[3] == ["hr:103", "refused"]


def test_the_advice_fits_the_mistake(plc):
    plc.unmapped = EVERYWHERE
    only_units(plc, 1)
    reference = pollgate("read", plc.url, "43000", *PATIENT).stderr
    assert "write hr:43000" in reference and "2998" not in reference
    assert "says 3000 and counts from 1, it means hr:2999" in pollgate("read", plc.url, "hr:3000", *PATIENT).stderr
    absent = pollgate("read", plc.url, "hr:0", "--unit-id", 2, *PATIENT).stderr
    plc.respond = lambda call: b""
    for complaint in absent, pollgate("read", plc.url, "hr:0", "--timeout", "50ms").stderr:
        assert "--unit-id" in complaint and "pollgate scan" in complaint


def test_a_trace_shows_the_frames(plc):
    plc.hr[100] = 0x1234
    done = pollgate("read", plc.url, "hr:100", "--type", "u16", "--trace", *PATIENT)
    lines = done.stderr.splitlines()
    assert done.stdout == "4660\n"
    assert lines[0::2] == ["> 00 01 00 00 00 06 01 03 00 64 00 01", "< 00 01 00 00 00 05 01 03 02 12 34"]
    assert "read holding registers" in lines[1] and "1 register" in lines[3]


def test_a_watch_through_the_daemon_needs_no_second_connection(plc, gateway):
    plc.hr[11] = 5
    plc.unmapped = {20}
    gateway.run(device(plc.url, {"level": 'address = "hr:0"'}, unit_id=9, timeout="10s"))
    gateway.sample("plc/level", quality="good")
    read = "read", "-c", gateway.config
    assert output(*read, "plc", "hr:11", "--type", "u16") == "5\n"
    assert "illegal data address hr:20" in pollgate(*read, "plc", "hr:20").stderr
    assert 'no device "plx"' in pollgate(*read, "plx", "hr:0").stderr
    assert pollgate(*read, "plc", "hr:0", "--unit-id", 2).returncode == 2
    with subprocess.Popen([POLLGATE, *read, "plc", "hr:10..12", "--watch", "--interval", "20ms"],
                          stdout=subprocess.PIPE, text=True) as watch:
        try:
            assert [watch.stdout.readline() for _ in range(5)][3].split()[:2] == ["hr:11", "0x0005"]
            plc.hr[11] = 6
            assert [watch.stdout.readline() for _ in range(2)][1].split()[:3] == ["*", "hr:11", "0x0006"]
        finally:
            watch.send_signal(signal.SIGINT)
    assert watch.returncode == 0
    assert (len(plc.connections), {call.unit for call in plc.calls}) == (1, {9})
