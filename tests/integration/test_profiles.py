"""The profiles that come with pollgate, and `pollgate profiles`."""
import json
import re
import tomllib

import pytest

from gateway import device
from support import ROOT, pollgate

FILES = sorted(ROOT.glob("config/profiles/*.toml"))
# A tag's unit follows from the first of these words that its name holds.
UNITS = {"power_factor": None, "apparent_power": "VA", "reactive_power": "var", "reactive_energy": "kvarh",
         "energy": "kWh", "power": "W", "voltage": "V", "current": "A", "frequency": "Hz", "temperature": "°C",
         "state_of": "%", "": None}


def test_the_list_has_every_profile_and_says_that_none_was_tried():
    text = pollgate("profiles").stdout
    listed = json.loads(pollgate("profiles", "--json").stdout)["profiles"]
    assert [profile["name"] for profile in listed] == sorted(file.stem for file in FILES)
    assert "None of them has been tried on hardware" in text
    manual = (ROOT / "docs/commissioning.md").read_text()
    for profile in listed:
        assert f"\n{profile['name']} " in text and f"`{profile['name']}`" in manual
    assert pollgate("profiles", FILES[0].stem).stdout == FILES[0].read_text()
    assert 'did you mean "siemens_pac"' in pollgate("profiles", "simens_pac").stderr


def test_every_profile_loads_by_its_name(tmp_path):
    (tmp_path / "all.toml").write_text("".join(device("tcp://127.0.0.1", {}, f.stem, profile=f.stem) for f in FILES))
    done = pollgate("check", "-c", tmp_path / "all.toml")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("file", [file for file in FILES if "sunspec" not in file.stem], ids=lambda file: file.stem)
def test_a_profile_names_two_sources_and_keeps_to_the_usual_units(file):
    assert len(re.findall(r"^#   \S", file.read_text(), re.MULTILINE)) >= 2
    taken = set()
    for tag in tomllib.loads(file.read_text())["tag"]:
        name = tag["name"]
        assert tag.get("unit") == next(unit for word, unit in UNITS.items() if word in name), name
        assert ("counter" in tag) == ("energy" in name and not name.startswith("total_")), name
        assert (tag.get("state_class") == "total") == ("energy" in name and "counter" not in tag), name
        assert tag.get("guard", False) == (name == "model"), name
        listed = isinstance(tag["address"], list)
        for address in tag["address"] if listed else [tag["address"]]:
            first = int(address.split(":")[1])
            registers = set(range(first, first + (1 if listed else int(tag["type"][1:]) // 16)))
            assert taken.isdisjoint(registers), name
            taken |= registers


def test_a_hybrid_inverter_is_read_in_the_usual_units_and_its_sister_model_is_not(plc, gateway):
    plc.hr.update({0: 5, 522: 4, 523: 1, 586: 1215, 587: 5240, 590: 800})
    gateway.run(device(plc.url, {}, profile="deye_hybrid_3p"))
    for tag, value in {"import_energy": 6554, "battery_temperature": 21.5, "battery_voltage": 52.4,
                       "battery_power": -800}.items():
        assert gateway.sample(f"plc/{tag}", quality="good")["value"] == pytest.approx(value)
    plc.hr[0] = 6
    gateway.sample("plc/battery_voltage", quality="bad")
