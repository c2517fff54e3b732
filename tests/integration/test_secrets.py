"""An error names its place and its cause, but repeats nothing that may be a password."""
import os

import pytest

from gateway import device
from support import pollgate

SECRET = "54321"
LOGIN = f"gw:{SECRET}@127.0.0.1"
DEVICE = '[[device]]\nname = "d"\n'
TAG = DEVICE + 'url = "tcp://127.0.0.1:1"\n[[device.tag]]\nname = "x"\naddress = "hr:0"\n'
MQTT = '[mqtt]\nurl = "mqtt://127.0.0.1:1"\nusername = "gw"\n'
BAD_URLS = [f"SCHEME://{LOGIN}", LOGIN, f"{SECRET}://127.0.0.1", f"SCHEME://127.0.0.1:1;password={SECRET}",
            f"SCHEME://127.0.0.1/gw/{SECRET}", f"SCHEME://127.0.0.1:1?{SECRET}", f"SCHEME://[{SECRET}]",
            f"SCHEME://gw:{SECRET}x", f"127.0.0.1/{SECRET}", f"rtu+tcp://127.0.0.1:1?{SECRET}", f"rtu+tcp://x{SECRET}",
            f"rtu:///dev/null?{SECRET}", f"tty{SECRET}"]


def assert_refused(done, status, *parts):
    said = done.stdout + done.stderr
    assert done.returncode == status and SECRET not in said and all(part in said for part in parts), said


def check(text, *options, **variables):
    return pollgate("check", "-c", "-", *options, input=text, env=os.environ | variables)


@pytest.mark.parametrize("url", BAD_URLS)
def test_a_bad_url_is_not_repeated(url):
    for table, scheme, line in ("[mqtt]\n", "mqtt", 2), (DEVICE, "tcp", 3):
        written = url.replace("SCHEME", scheme)
        assert_refused(check(f'{table}url = "{written}"'), 78, f"-:{line}: url: ")
        assert_refused(check(table + 'url = "${SITE}"', SITE=written), 78, f"-:{line}: url: ", "${SITE}")
    assert_refused(pollgate("demo", "--mqtt", url.replace("SCHEME", "mqtt")), 2, "--mqtt: ")
    assert_refused(pollgate("scan", url.replace("SCHEME", "tcp")), 2)
    assert_refused(pollgate("read", url.replace("SCHEME", "tcp"), "hr:0"), 2)


@pytest.mark.parametrize("before, line, cause", [
    ("[mqtt]\n", f"url = mqtt://{LOGIN}", "text needs quotes"),
    ("[mqtt]\n", f'url = "mqtt://${{HOST:-{SECRET}}}"', "not the name of a variable"),
    (MQTT, f"password = x{SECRET}", "text needs quotes"),
    (MQTT, f"pasword = t{SECRET}", "text needs quotes"),
    (MQTT, f"password = 0{SECRET}", "leading zero"),
    (MQTT, f"password = {SECRET},5", "decimal point"),
    (MQTT, f"password = .{SECRET}", "before the point"),
    (MQTT, f"password = {SECRET * 5}", "64 bits"),
    (MQTT, f"password = {SECRET}e999", "could not be interpreted"),
    (MQTT, f'password = "{SECRET}"', "password_file"),
    (MQTT, f'password_file = "{SECRET}"', "password_file must be the path of a readable file: No such file"),
    (MQTT, f"password_file = {SECRET}", "password_file must be text in quotes, not a whole number"),
    (MQTT, f'password_file = "{SECRET}\\n"', "control character"),
    (MQTT, f'qos = "{SECRET}"', "qos must be a whole number from 0 to 2, not text"),
    (MQTT, f'format = "mqtt://{LOGIN}"', "format cannot be a URL"),
    (MQTT, f'keepalive = "mqtt://{LOGIN}"', "keepalive cannot be a URL"),
    ("", f'mqtt = "mqtt://{LOGIN}"', "mqtt must be a table"),
    ("[gateway]\n", f'name = "mqtt://{LOGIN}"', "name cannot be a URL"),
    ("[gateway]\n", f'include = "https://{LOGIN}/plant.toml"', "include cannot be a URL"),
    ("[http]\n", f'listen = "http://127.0.0.1:1/{SECRET}"', "listen cannot be a URL"),
    (TAG, f'limits.high = "tcp://{LOGIN}"', "high cannot be a URL"),
    (TAG + '[[share]]\nlisten = "127.0.0.1:2"\n', f'device = "tcp://{LOGIN}"', "device cannot be a URL"),
    (TAG + "writable = true\n", f"write = {{ max = 9, on_connect = {SECRET} }}", "between write.min and write.max"),
    (TAG + 'writable = true\ntype = "i16"\n', f"write.on_connect = {SECRET}", "on_connect must fit the type i16"),
    (TAG + f"writable = true\ninvalid = [{int(SECRET):#x}]\n", f"write.on_connect = {SECRET}", "valid and invalid"),
    (TAG + "writable = true\n", f'write.on_connect = "{SECRET}.0"', "on_connect must be a number"),
    (TAG + 'writable = true\nstates = { 0 = "a" }\n', f'write.on_connect = "x{SECRET}"', "a label from states")])
def test_an_error_in_the_configuration_has_its_line_and_cause_but_not_the_value(before, line, cause):
    assert_refused(check(before + line), 78, f"-:{len(before.splitlines()) + 1}: ", cause)


def test_a_conflict_between_devices_does_not_show_a_variable():
    text = DEVICE + 'url = "rtu://${PORT}"\n[[device]]\nname = "e"\nurl = "ascii://${PORT}"'
    assert_refused(check(text, PORT=f"/dev/{SECRET}"), 78, '-:6: url is shared with the device "d"')


def test_the_plan_does_not_show_an_unlock_code():
    assert_refused(check(TAG + f"writable = true\nwrite.on_connect = {SECRET}", "--plan"), 0, "on connecting")


def test_free_text_may_be_a_url():
    url = '"https://127.0.0.1/manual"'
    assert check(f"{MQTT}client_id = {url}\n{TAG}description = {url}\nstates = {{ 0 = {url} }}").returncode == 0


@pytest.mark.parametrize("line, cause", [
    (f"mqtt://{LOGIN}", "a subcommand must come before the URL"),
    (f"check mqtt://{LOGIN}", "CONFIG cannot be a URL"),
    (f"status -c mqtt://{LOGIN}", "--config cannot be a URL"),
    (f"read hr:0 tcp://{LOGIN}", "ADDRESS cannot be a URL"),
    (f"demo mqtt://{LOGIN}", "1 argument too many"),
    (f"demo --password {SECRET}", "unknown option --password;"),
    (f"demo --password={SECRET}", "unknown option --password;"),
    (f"demo -P{SECRET}", "unknown option -P;")])
def test_a_misplaced_argument_is_not_repeated(line, cause):
    assert_refused(pollgate(*line.split()), 2, cause)


@pytest.mark.parametrize("lines, status, cause", [
    (f'controller = "tcp://{LOGIN}"\n[[outputs.mqtt]]\npassword = x{SECRET}', 1, "-:5: this is not valid TOML"),
    (f'controller = "tcp://127.0.0.1:1/{SECRET}"', 1, "not a port"),
    (f'controller = "tcp://gw:{SECRET}@${{HOST}}"', 2, "secret:TEXT=VALUE', with the TEXT of line 3")])
def test_import_does_not_repeat_another_tools_password(lines, status, cause):
    text = '[[inputs.modbus]]\ncoils = [{ name = "x", address = [0] }]\n' + lines
    assert_refused(pollgate("import", "-", "--devices", input=text), status, cause)


def test_a_failed_reload_leaves_no_password_in_the_log_or_the_status(gateway, plc):
    gateway.configure(device(plc.url, {"x": 'address = "hr:0"'}))
    gateway.start()
    gateway.sample("plc/x", code=192)
    gateway.config.write_text(gateway.config.read_text() + '\n[[device]]\nname = "e"\nurl = "tcp://plc/Sesame"\n')
    reload = pollgate("reload", "-c", gateway.config)
    gateway.logged("the reload failed")
    for said in (reload.stderr, gateway.log(), pollgate("status", "-c", gateway.config).stdout,
                 pollgate("status", "-c", gateway.config, "--json").stdout):
        assert "not a host name" in said and "Sesame" not in said
