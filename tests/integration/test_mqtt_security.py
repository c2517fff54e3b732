"""TLS, client certificates and passwords, against a real mosquitto."""
import re
import socket
import ssl
import struct
import subprocess

import pytest

from broker import Broker, Observer
from gate import packets
from gateway import Gateway, device
from support import unused_port

PASSWORD = "correct horse"
OTHER_NAME = "not for this host name"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Two authorities, and what the first has signed for the server and for a client."""
    folder = tmp_path_factory.mktemp("keys")

    def certify(name, *options):
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                        "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt", *options],
                       cwd=folder, check=True, capture_output=True)

    certify("ca")
    certify("stranger")
    certify("server", "-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "subjectAltName=DNS:localhost")
    certify("client", "-CA", "ca.crt", "-CAkey", "ca.key")
    subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "users", "gw", PASSWORD], check=True)
    return folder


@pytest.fixture
def connect(tmp_path, plc, keys, request):
    """Starts a broker with a second listener that has `settings`, and a gateway that uses it."""
    def start(url, settings, mqtt, env=None):
        port = unused_port()
        broker = Broker(tmp_path, f"listener {port} 127.0.0.1\n{settings}", "per_listener_settings true\n")
        request.addfinalizer(broker.stop)
        gateway = Gateway(tmp_path, f"{url}:{port}", Observer(broker.port))
        request.addfinalizer(gateway.observer.close)
        request.addfinalizer(gateway.close)
        gateway.configure(device(plc.url, {"x": 'address = "hr:0"'}), mqtt=mqtt)
        gateway.start("--log-level", "debug", env=env)
        return gateway
    return start


def tls(keys, more=""):
    return (f"allow_anonymous true\ncafile {keys}/ca.crt\ncertfile {keys}/server.crt\nkeyfile {keys}/server.key\n"
            f"{more}\n")


def identity(keys, certificate="client", key="client"):
    return f'ca_file = "{keys}/ca.crt"\ncert_file = "{keys}/{certificate}.crt"\nkey_file = "{keys}/{key}.key"'


def test_tls_with_a_client_certificate(connect, keys):
    connect("mqtts://localhost", tls(keys, "require_certificate true"), identity(keys)).sample("plc/x", code=192)


def test_the_systems_authorities_are_trusted_when_there_is_no_ca_file(connect, keys):
    connect("mqtts://localhost", tls(keys), "", {"SSL_CERT_FILE": f"{keys}/ca.crt"}).sample("plc/x", code=192)


@pytest.mark.parametrize("host, authority, server, complaint", [
    ("localhost", "stranger", "", "certificate is not trusted"),
    ("localhost", None, "", "certificate is not trusted"),
    ("127.0.0.1", "ca", "", OTHER_NAME),
    ("localhost", "ca", "require_certificate true", "client certificate"),
])
def test_a_wrong_certificate_says_so(connect, keys, host, authority, server, complaint):
    gateway = connect(f"mqtts://{host}", tls(keys, server), f'ca_file = "{keys}/{authority}.crt"' if authority else "")
    gateway.logged("cannot connect", complaint)
    assert gateway.observer.received == []


@pytest.mark.parametrize("host, subject, names, days, complaint", [
    ("broker.test", "x", "DNS:localhost", 1, OTHER_NAME),
    ("broker.test", "broker.test", "", 1, None),
    ("broker.test", "broker.test", "DNS:other.test", 1, OTHER_NAME),
    ("broker.test", "x", "IP:127.0.0.1", 1, OTHER_NAME),
    ("broker.test", "x", "DNS:broker.test", 0, "not trusted"),
    ("broker.plant.test", "x", "DNS:*.plant.test", 1, None),
    ("broker_1.plant.test", "x", "DNS:*.plant.test", 1, OTHER_NAME),
    ("broker.test", "x", "DNS:*.test", 1, OTHER_NAME),
    ("broker.plant.test", "x", "DNS:*.plant.test", 0, "not trusted"),
    ("broker.plant.test", "x", "DNS:*.test", 1, OTHER_NAME),
    ("broker.plant.test", "x", "DNS:b*.plant.test", 1, OTHER_NAME),
    ("127.0.0.1", "x", "IP:127.0.0.1", 1, None),
    ("127.0.0.1", "x", "IP:127.0.0.2", 1, OTHER_NAME),
    ("127.0.0.1", "x", "DNS:127.0.0.1", 1, OTHER_NAME),
    ("127.0.0.1", "127.0.0.1", "", 1, OTHER_NAME),
    ("127.0.0.1", "x", "IP:127.0.0.1", 0, "not trusted"),
])
def test_the_certificate_must_be_current_and_for_the_host(connect, keys, fake_dns, tmp_path, host, subject, names, days,
                                                          complaint):
    (tmp_path / "hosts").write_text("127.0.0.1")
    (tmp_path / "extensions").write_text(f"subjectAltName={names}" if names else "basicConstraints=CA:FALSE")
    signing_request = subprocess.check_output(["openssl", "req", "-new", "-key", keys / "server.key",
                                               "-subj", f"/CN={subject}"])
    subprocess.run(["openssl", "x509", "-req", "-CA", keys / "ca.crt", "-CAkey", keys / "ca.key", "-days", str(days),
                    "-extfile", tmp_path / "extensions", "-out", tmp_path / "server.crt"],
                   input=signing_request, check=True)
    settings = tls(keys).replace(f"{keys}/server.crt", f"{tmp_path}/server.crt")
    gateway = connect(f"mqtts://{host}", settings, identity(keys), fake_dns)
    if complaint:
        gateway.logged("cannot connect", complaint)
        assert gateway.observer.received == []
    else:
        gateway.sample("plc/x", code=192)


def test_a_client_certificate_of_another_authority_says_so(connect, keys):
    gateway = connect("mqtts://localhost", tls(keys, "require_certificate true"),
                      identity(keys, "stranger", "stranger"))
    gateway.logged("cannot connect", "client certificate")
    # "localhost" may also stand for ::1, where the broker does not listen.
    failures = re.findall("(?:cannot connect|no connection)(?!.* at ::1).*", gateway.log())
    assert [line for line in failures if "client certificate" not in line] == []
    assert gateway.observer.received == []


def test_a_plain_url_for_a_tls_port_suggests_tls(connect, keys):
    connect("mqtt://localhost", tls(keys), "").logged("cannot connect", "use mqtts://")


def test_the_handshake_carries_the_name_and_alpn_to_a_second_address(tmp_path, plc, keys, fake_dns, request):
    context, names = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    context.load_cert_chain(keys / "server.crt", keys / "server.key")
    context.set_alpn_protocols(["h2", "x-amzn-mqtt-ca"])
    context.sni_callback = lambda _socket, name, _context: names.append(name)
    (tmp_path / "hosts").write_text("127.0.0.2 127.0.0.1")
    with socket.create_server(("127.0.0.1", unused_port())) as server:
        server.settimeout(30)
        gateway = Gateway(tmp_path, f"mqtts://localhost:{server.getsockname()[1]}")
        request.addfinalizer(gateway.close)
        gateway.configure(device(plc.url, {"x": 'address = "hr:0"'}), mqtt=identity(keys) + '\nalpn = "x-amzn-mqtt-ca"')
        gateway.start(env=fake_dns)
        with context.wrap_socket(server.accept()[0], server_side=True) as connection:
            assert (connection.selected_alpn_protocol(), names) == ("x-amzn-mqtt-ca", ["localhost"])
            assert b"MQTT" in connection.recv(1000)


@pytest.fixture
def accept_tls(tmp_path, plc, keys, request):
    """Gives a gateway with the further keys `mqtt`, and the broker's end of its first TLS connection."""
    def accept(mqtt=""):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(keys / "server.crt", keys / "server.key")
        with socket.create_server(("127.0.0.1", unused_port())) as server:
            server.settimeout(30)
            gateway = Gateway(tmp_path, f"mqtts://localhost:{server.getsockname()[1]}")
            request.addfinalizer(gateway.close)
            gateway.run(device(plc.url, {"x": 'address = "hr:0"'}), mqtt=f"{identity(keys)}\n{mqtt}")
            return gateway, context.wrap_socket(server.accept()[0], server_side=True)
    return accept


def test_the_reason_for_a_disconnect_is_logged_under_tls(accept_tls):
    gateway, connection = accept_tls()
    with connection:
        stream = packets(connection)
        next(stream)
        connection.sendall(b"\x20\x03\x00\x00\x00")
        (_, first), _ = next(stream), next(stream)
        connection.sendall(b"\x40\x02" + first.id)
        connection.sendall(b"\xe0\x0b\x87\x09\x1f\x00\x06policy")
        gateway.logged("lost the broker", "not authorized", '"policy"')


def test_a_reset_in_the_handshake_suggests_the_client_certificate(accept_tls):
    """A broker that closes with data unread sends a reset, which can overtake its alert."""
    gateway, connection = accept_tls('protocol = "5"\nretain = "never"')
    with connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    assert "client certificate" in gateway.logged("cannot connect")[0]


def test_a_key_that_does_not_fit_says_so(connect, keys):
    connect("mqtts://localhost", tls(keys), identity(keys, key="stranger")).logged("cannot connect", "client key")


def test_tls_to_a_plain_port_says_so(connect, keys):
    connect("mqtts://localhost", "allow_anonymous true\n", identity(keys)).logged("cannot connect", "TLS")


def test_a_wrong_password_says_so_and_the_right_one_needs_no_reload(connect, keys, tmp_path):
    credentials = tmp_path / "credentials"
    credentials.mkdir()
    (credentials / "mqtt").write_text("battery staple\n")
    gateway = connect("mqtt://127.0.0.1", f"password_file {keys}/users\n", 'username = "gw"\npassword_file = "mqtt"',
                      {"CREDENTIALS_DIRECTORY": str(credentials)})
    gateway.logged("cannot connect", "password")
    (credentials / "mqtt").write_text(PASSWORD + "\r\n")
    gateway.sample("plc/x", code=192)
    assert PASSWORD not in gateway.log() and "staple" not in gateway.log()
