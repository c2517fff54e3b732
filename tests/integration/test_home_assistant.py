"""Home Assistant's discovery."""
import jinja2
import pytest

from gateway import device
from home_assistant import entities, render, state
from relay import retained
from support import eventually, pollgate

ON = "home_assistant = true\n"
X = {"x": 'address = "hr:0"'}


def test_components_and_classes(gateway, plc, broker):
    expected = {
        "t": ('address = "hr:0", scale = 0.1, unit = "degC"', "sensor", "temperature", "measurement", "°C"),
        "e": ('address = "hr:0", unit = "kWh"', "sensor", "energy", "total_increasing", "kWh"),
        "gas": ('address = "hr:0", unit = "m³", device_class = "gas"', "sensor", "gas", "total_increasing", "m³"),
        "net": ('address = "hr:0", unit = "kWh", state_class = "total"', "sensor", "energy", "total", "kWh"),
        "code": ('address = "hr:0"', "sensor", None, None, None),
        "when": ('address = "hr:0", type = "u32", kind = "time"', "sensor", "timestamp", None, None),
        "valve": ('address = "coil:0", address_off = "coil:1"', "sensor", "enum", None, None),
        "door": ('address = "di:0", device_class = "door"', "binary_sensor", "door", None, None),
        "no commands": ('address = "coil:0", writable = true', "binary_sensor", None, None, None),
    }
    gateway.run(device(plc.url, {name: row[0] for name, row in expected.items()}), mqtt=ON)
    found = entities(broker, len(expected))
    for name, row in expected.items():
        keys = ["component", "device_class", "state_class", "unit_of_measurement"]
        assert tuple(found[f"plc/{name}"].get(key) for key in keys) == row[1:]
        assert "command_topic" not in found[f"plc/{name}"]


def test_a_write_only_output_can_be_set_before_it_has_a_value(gateway, plc, broker, observer):
    tags = {"out": 'address = "hr:0", writable = true, write = { only = true }'}
    gateway.run(device(plc.url, tags), mqtt=ON + "commands = true")
    gateway.sample("plc/out", code=32)
    out = entities(broker, 1)["plc/out"]
    eventually(lambda: state(broker, out) == "None")
    observer.publish(out["command_topic"], "5")
    eventually(lambda: state(broker, out) == "5")


def test_no_two_names_share_an_id(gateway, plc, broker):
    names = ["a b", "a_b", "a-b", "a_20b", "A b", "ä", "b", "{{ b }}"]
    tags = {name: 'address = "hr:0"' for name in names}
    gateway.run(device(plc.url, tags, "p") + device(plc.url, tags, "p-a") + device(plc.url, tags, "p_a"), mqtt=ON)
    found = entities(broker, 3 * len(names))
    assert len({config["unique_id"] for config in found.values()}) == 3 * len(names)
    assert found["p/a b"]["unique_id"] == "pollgate-gw-p-a_20b"


def test_a_counter_is_unavailable_rather_than_zero(gateway, plc, broker):
    plc.hr[0] = 500
    free = 'address = "hr:0", unit = "kWh", counter = false'
    meter = free + ", invalid = [0]"
    tags = {"plain": meter, "raw": meter + ', on_fault = "raw"',
            "default": meter + ', on_fault = "default", default = 0',
            "flagged": free + ', bounds = { min = 1, action = "flag" }',
            "clamped": free + ', bounds = { min = 1, action = "clamp" }',
            "computed": 'expression = "f", inputs = { f = "flagged" }, unit = "kWh", kind = "integer"'}
    gateway.run(device(plc.url, tags), mqtt=ON)
    configs = entities(broker, len(tags)).values()

    def all_show(expected):
        eventually(lambda: all(state(broker, config) == expected for config in configs))

    all_show("500")
    plc.hr[0] = 0
    all_show("unavailable")
    for config in configs:
        assert render(config["value_template"], retained(broker.port)[config["state_topic"]]) == "None"
    plc.hr[0] = 501
    all_show("501")
    gateway.kill()
    all_show("unavailable")


def test_writable_tags_can_be_set(gateway, plc, broker, observer):
    tags = {"pump": 'address = "coil:0", writable = true',
            "sp": 'address = "hr:0", type = "i16", scale = 0.1, writable = true, write = { max = 90 }',
            "label": 'address = "hr:1", type = "string", length = 2, writable = true'}
    gateway.run(device(plc.url, tags), mqtt=ON + "commands = true")
    found = entities(broker, 3)
    pump, setpoint, label = (found[f"plc/{name}"] for name in tags)
    assert [config["component"] for config in (pump, setpoint, label)] == ["switch", "number", "text"]
    assert (setpoint["min"], setpoint["max"], setpoint["step"], label["max"]) == (-3276.8, 90, 0.1, 4)
    eventually(lambda: state(broker, pump) == pump["state_off"])
    observer.publish(pump["command_topic"], pump["payload_on"])
    observer.publish(setpoint["command_topic"], "21.5")
    observer.publish(label["command_topic"], jinja2.Template(label["command_template"]).render(value='1"2'))
    eventually(lambda: [state(broker, each) for each in (pump, setpoint, label)] == [pump["state_on"], "21.5", '1"2'])
    plc.hr[0] = 901
    eventually(lambda: state(broker, setpoint) == "None")


def test_discovery_follows_home_assistants_restart_and_our_reloads(gateway, plc, broker, observer):
    topic = "homeassistant/sensor/gw/plc-x/config"
    gateway.run(device(plc.url, X | {"gone": 'address = "hr:1"'}), mqtt=ON)
    entities(broker, 2)
    observer.publish("homeassistant/status", "offline")
    observer.publish("homeassistant/status", "online")
    eventually(lambda: len(observer.raw(topic)) == 2)
    gateway.reload(device(plc.url, X | {"a": 'address = "hr:1"', "b": 'address = "hr:1"'}), mqtt=ON)
    eventually(lambda: set(entities(broker, 3)) == {"plc/x", "plc/a", "plc/b"})
    assert len(observer.raw(topic)) == 2
    gateway.reload(device(plc.url, X))
    eventually(lambda: retained(broker.port, "homeassistant/#") == {})


def test_only_a_total_that_cannot_fall_is_total_increasing(gateway, plc, broker):
    inputs = {"unsigned": ("", "total_increasing"), "signed": (', type = "i16"', "total"),
              "shifted": (", offset = -5", "total"), "reversed": (", scale = -1", "total"),
              "bounded": (', type = "f32", bounds = { min = 0, action = "clamp" }', "total_increasing"),
              "flagged": (', type = "f32", bounds = { min = 0, action = "flag" }', "total")}
    powers = {name: f'address = "hr:0"{keys}' for name, (keys, _) in inputs.items()}
    totals = {name: f'total = {{ of = "plc/{name}" }}, unit = "kWh"' for name in inputs}
    water = {"water": 'total = { of = "signed" }, device_class = "water"'}
    gateway.run(device(plc.url, powers | water) + device(plc.url, totals | X, "sums"), mqtt=ON)
    found = entities(broker, 2 * len(inputs) + 2)
    assert {name: found[f"sums/{name}"]["state_class"] for name in inputs} == {n: row[1] for n, row in inputs.items()}
    assert found["plc/water"]["state_class"] == "total"


def test_a_devices_state_and_a_tags_alarm_are_diagnostic_entities(gateway, plc, broker):
    tags = {"state": 'address = "hr:0", limits = { high = 5 }, alarm = { on = ["high"] }', "state-alarm": X["x"]}
    gateway.run(device(plc.url, tags, hard_error_after="100ms"), mqtt=ON)
    found = entities(broker, 2, "diagnostic")
    link, alarm = found["plc/Device state"], found["plc/state alarm"]
    assert len({each["unique_id"] for each in [link, alarm, *entities(broker, 2).values()]}) == 4
    assert (alarm["component"], alarm["device_class"]) == ("binary_sensor", "problem")

    def shows(*states):
        eventually(lambda: (state(broker, link), state(broker, alarm)) == states)
        assert states[0] in link["options"]

    shows("online", "OFF")
    plc.hr[0] = 9
    shows("online", "ON")
    plc.hr[0] = 0
    shows("online", "OFF")
    plc.power_off()
    shows("hard_error", "None")


@pytest.mark.parametrize("retain", ["false", '"never"'])
def test_a_new_entity_gets_its_state_without_retained_samples(gateway, plc, observer, retain):
    gateway.run(device(plc.url, X | {"gone": X["x"]}), mqtt=f"{ON}retain = {retain}")
    eventually(lambda: observer.raw("homeassistant/sensor/gw/plc-gone/config"))
    gateway.reload(device(plc.url, X | {"new": X["x"]}), mqtt=f"{ON}retain = {retain}")
    eventually(lambda: observer.raw("homeassistant/sensor/gw/plc-new/config"))
    announced = observer.received[-1].timestamp
    wanted = {"gw/tag/plc/new", "gw/device/plc"} | ({"gw/status"} if "never" in retain else set())
    eventually(lambda: {each.topic for each in observer.received[:] if each.timestamp > announced + 0.5} >= wanted)
    assert observer.raw("homeassistant/sensor/gw/plc-gone/config")[-1] == b""


def test_a_scanned_battery_has_levels_and_no_meters(gateway, plc, broker):
    plc.hr.update(enumerate([0x5375, 0x6E53, 713, 7, *[0] * 7, 802, 62, *[0] * 62, 0xFFFF, 0], 40000))
    scanned = pollgate("scan", plc.url, "--unit-ids", "1", "--toml").stdout
    gateway.run(scanned, mqtt=ON)
    found = entities(broker, scanned.count("[[device.tag]]")).values()
    energies = [(each["device_class"], each["state_class"]) for each in found if "energy" in each["name"]]
    assert energies == [("energy_storage", "measurement")] * 3


def test_a_meter_is_a_counter_while_it_is_announced(gateway, plc):
    plc.hr[0] = 5000
    body = device(plc.url, {"e": 'address = "hr:0", unit = "kWh"'})
    gateway.run(body)
    gateway.sample("plc/e", value=5000, code=192)
    gateway.reload(body, mqtt=ON)
    plc.hr[0] = 5001
    gateway.sample("plc/e", value=5001, code=192)
    plc.hr[0] = 0
    gateway.sample("plc/e", value=5001, code=68)
    gateway.stop()
    plc.hr[0] = 1
    gateway.run(body, mqtt=ON)
    eventually(lambda: "fell from 5001 to 1" in pollgate("status", "-c", gateway.config).stdout)
    gateway.reload(body)
    gateway.sample("plc/e", value=1, code=192)


def test_a_sensor_is_shown_with_the_decimals_that_it_resolves(gateway, plc, broker):
    volts = {"scale = 1": 0, "scale = 10": 0, "scale = 0.1": 1, "scale = -0.001": 3, "scale = 0.25": 2,
             "offset = -273.15": 2, "range = { raw = [0, 27648], eng = [0, 100] }": 3, 'type = "u32"': 0,
             "scale = 0.001, decimals = 1": 1, 'type = "f32"': 2, 'type = "f32", decimals = 4': 4,
             'type = "f32", scale = 0.001': 3, 'scale_factor = "hr:9"': 2, "scale = 0.1, writable = true": None}
    expected = {f'address = "hr:0", unit = "V", {keys}': decimals for keys, decimals in volts.items()} | {
        'expression = "t0 / 3", unit = "Hz"': 2, 'address = "hr:0"': None, 'address = "hr:0", type = "f32"': None,
        'address = "hr:0", unit = "V", type = "string", length = 1': None}
    gateway.run(device(plc.url, {f"t{i}": keys for i, keys in enumerate(expected)}), mqtt=ON + "commands = true")
    found = entities(broker, len(expected))
    assert {keys: found[f"plc/t{i}"].get("suggested_display_precision") for i, keys in enumerate(expected)} == expected


def test_a_label_is_not_taken_for_the_lack_of_a_value(gateway, plc, broker, observer):
    keys = 'address = "hr:0", states = { 0 = "None", 1 = "(None)", 2 = "NONE", 3 = "unavailable", 4 = "on" }'
    gateway.run(device(plc.url, {"in": keys, "out": keys + ", writable = true"}), mqtt=ON + "commands = true")
    found = entities(broker, 2)
    sensor, select = found["plc/in"], found["plc/out"]
    assert sensor["options"] == ["((None))", "(None)", "NONE", "(unavailable)", "on"]
    assert select["options"] == ["((None))", "(None)", "(NONE)", "(unavailable)", "on"]
    gateway.sample("plc/out", code=192)
    for code in (4, 3, 2, 1, 0):
        shown = sensor["options"][code], select["options"][code]
        observer.publish(select["command_topic"], jinja2.Template(select["command_template"]).render(value=shown[1]))
        eventually(lambda: (state(broker, sensor), state(broker, select)) == shown)
        assert plc.hr[0] == code


def test_the_text_none_differs_from_no_text(gateway, plc, broker):
    plc.hr.update({0: 0x4E6F, 1: 0x6E65})
    text = 'address = "hr:0", type = "string", length = 2'
    tags = {"in": text, "out": text + ", writable = true",
            "unwritten": text.replace("hr:0", "hr:8") + ", writable = true, write = { only = true }"}
    gateway.run(device(plc.url, tags), mqtt=ON + "commands = true")
    found = entities(broker, 3)
    eventually(lambda: [state(broker, found[f"plc/{name}"]) for name in tags] == ["(None)", "None", ""])


def test_only_a_current_reading_is_available(gateway, plc, broker):
    plc.hr[0] = 7
    stands = 'address = "hr:0", frozen_after = "200ms"'
    cases = {"frozen": (stands + ', limits = { high = 9 }, alarm = { on = ["high"] }', 68, "unavailable"),
             "meter": (stands + ', unit = "kWh"', 68, "unavailable"),
             "computed": ('expression = "frozen * 2"', 88, "unavailable"),
             "default": ('address = "hr:0", invalid = [7], on_fault = "default", default = 1', 72, "unavailable"),
             "clamped": ('address = "hr:0", bounds = { max = 5, action = "clamp" }', 86, "5")}
    gateway.run(device(plc.url, {name: case[0] for name, case in cases.items()}), mqtt=ON)
    found = entities(broker, len(cases))
    for name, (_, code, shown) in cases.items():
        gateway.sample(f"plc/{name}", code=code)
        eventually(lambda: state(broker, found[f"plc/{name}"]) == shown)
    assert state(broker, entities(broker, 2, "diagnostic")["plc/frozen alarm"]) == "None"


def test_a_simulated_device_is_available(gateway, plc, broker):
    tags = X | {"e": 'address = "hr:1", unit = "kWh"', "twice": 'expression = "x * 2"'}
    gateway.run(device(plc.url, tags, simulate=True), mqtt=ON)
    found = entities(broker, len(tags)).values()
    eventually(lambda: all(state(broker, each)[0].isdigit() for each in found))
