"""`pollgate import` on the command line, and the profiles that come with pollgate."""
import json
import re
import struct
import zipfile

import pytest

from gateway import device
from polling import more_calls
from support import ROOT, pollgate

MAP = "Name;Register;Type;Scale;Unit\r\nflow;30001;float;;m³/h\r\nlevel;40011;int16;0,1;%\r\n".encode("cp1252")


@pytest.fixture
def map_file(tmp_path):
    (tmp_path / "map.csv").write_bytes(MAP)
    return tmp_path / "map.csv"


def test_what_the_file_leaves_open_is_bad_usage_and_prints_no_tag(map_file):
    done = pollgate("import", map_file)
    assert (done.returncode, done.stdout) == (2, "")
    assert re.search(r"map\.csv:2: .*--addresses", done.stderr) and re.search(r"map\.csv:2: .*--order", done.stderr)


def test_a_bad_row_is_a_failure_and_prints_no_tag():
    done = pollgate("import", "-", input="name,address,type\na,hr:0,u16\nb,hr:1,flaot\n")
    assert (done.returncode, done.stdout) == (1, "")
    assert '-:3: unknown type "flaot"; did you mean "float"?' in done.stderr


def test_a_file_past_the_limit_is_refused():
    done = pollgate("import", "-", input="x" * (17 << 20))
    assert done.returncode == 1 and "limit of 16 MiB" in done.stderr


@pytest.mark.parametrize("as_profile", [False, True])
def test_imported_tags_read_the_right_values(as_profile, map_file, plc, gateway):
    done = pollgate("import", map_file, "--addresses", "modicon", "--order", "cdab", *["--profile"] * as_profile)
    assert done.returncode == 0, done.stderr
    map_file.with_name("pump.toml").write_text(done.stdout)
    plc.ir[1], plc.ir[0] = struct.unpack(">2H", struct.pack(">f", 12.5))
    plc.hr[10] = 65536 - 15
    tags = '\nprofile = "pump.toml"' if as_profile else done.stdout
    gateway.run(f'[[device]]\nname = "plc"\nurl = "{plc.url}"{tags}')
    gateway.sample("plc/flow", value=12.5, unit="m³/h")
    gateway.sample("plc/level", value=-1.5)


def test_options_that_repeat_leave_the_file_name_alone(tmp_path):
    (tmp_path / "map.csv").write_text("Was,Wo,Art\nflow,hr:1,zahl\n")
    done = pollgate("import", "--column", "name=Was", "--column", "address=Wo", "--replace", "type:zahl=i16",
                    "--column", "type=Art", tmp_path / "map.csv")
    assert done.returncode == 0 and 'type = "i16"' in done.stdout, done.stderr


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "map.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/_rels/workbook.xml.rels", "<Relationships/>")
        book.writestr("xl/workbook.xml", " " * (65 << 20))
    done = pollgate("import", tmp_path / "map.xlsx")
    assert done.returncode == 1 and "at most 64 MiB" in done.stderr


def test_the_devices_of_a_home_assistant_file_run(plc, gateway):
    host, port = plc.url.removeprefix("tcp://").split(":")
    done = pollgate("import", "-", "--devices", input=f"""modbus:
  - {{name: plc, type: tcp, host: {host}, port: {port}, sensors: [
      {{name: yield, address: 3, input_type: input, data_type: uint32, swap: word, scale: 0.5}}]}}""")
    assert done.returncode == 0, done.stderr
    plc.ir[3], plc.ir[4] = 2, 1
    gateway.run(done.stdout)
    gateway.sample("plc/yield", value=32769)


@pytest.mark.parametrize("base, quality", [(40070, "good"), (40069, "bad")])
def test_a_sunspec_model_is_good_only_at_its_own_base(base, quality, plc, gateway):
    points = [{"name": name, "type": "uint16", "size": 1} for name in ("ID", "L", "W")]
    done = pollgate("import", "-", "--base", base, input=json.dumps({"id": 103, "group": {"points": points}}))
    plc.hr.update({40069: 1, 40070: 103, 40071: 1, 40072: 500})
    gateway.run(f'[[device]]\nname = "plc"\nurl = "{plc.url}"{done.stdout}')
    gateway.sample("plc/ID", quality=quality)
    gateway.sample("plc/W", quality=quality)


def with_profile(url, profile):
    return device(url, {}, profile=str(ROOT / "config/profiles" / f"{profile}.toml"))


@pytest.mark.parametrize("profile, places", [
    ("eastron_sdm120", {"voltage": 0, "current": 6, "power": 12, "frequency": 70, "total_energy": 342}),
    ("eastron_sdm630", {"voltage_l3": 4, "current_l1": 6, "power": 52, "export_energy": 74, "voltage_l1_l2": 200}),
])
def test_a_meter_is_read_within_its_80_registers(profile, places, plc, gateway):
    for address in range(0, 400, 2):
        plc.ir[address], plc.ir[address + 1] = struct.unpack(">2H", struct.pack(">f", address + 0.5))
    gateway.run(with_profile(plc.url, profile))
    for tag, address in places.items():
        gateway.sample(f"plc/{tag}", value=address + 0.5)
    assert max(call.count for call in plc.calls) <= 80


def test_an_inverter_is_read_with_its_scale_factors_in_one_request(plc, gateway):
    plc.hr.update({40069: 103, 40071: 1234, 40075: 65536 - 2, 40083: 65536 - 5, 40084: 1, 40093: 1, 40094: 2,
                   40102: 0x8000, 40107: 4})
    gateway.run(with_profile(plc.url, "sunspec_inverter_3p"))
    for tag, value in {"model": 103, "current": 12.34, "power": -50, "energy": 65538, "state": 4}.items():
        gateway.sample(f"plc/{tag}", value=value, quality="good")
    gateway.sample("plc/cabinet_temperature", quality="bad")
    block, gap_check = (40069, 42), (40106, 5)
    more_calls(plc, 2)
    first, second, *later = [(call.address, call.count) for call in plc.calls]
    assert (first, second, set(later)) == (block, gap_check, {block})


def test_an_inverter_with_another_layout_raises_an_alarm(tmp_path):
    (tmp_path / "plant.toml").write_text(with_profile("tcp://127.0.0.1", "sunspec_inverter_3p"))
    done = pollgate("replay", "-c", tmp_path / "plant.toml", "-", input='{"t":0,"tag":"plc/model","raw":0}')
    assert json.loads(done.stdout)["alarm"]["active"]
