"""Mosquitto and InfluxDB that require passwords and TLS."""

import base64
import signal
import ssl
import subprocess
import urllib.parse
import urllib.request
from types import SimpleNamespace

import pytest
import trustme

from temcal.daemon.config.secrets import Secret
from temcal.daemon.config.services import InfluxDb, http_address
from temcal.daemon.core.readings import Reading
from temcal.daemon.store.base import StoreError, WriteBatch
from temcal.daemon.store.influx import InfluxStore
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.fault_run import assert_all_stored
from tests.support.proxy import Proxy
from tests.support.services import Influx, Mosquitto, program, wait_until

PARCEL = WriteBatch("b", [Reading("room", 1, 23.0, "degC")])


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("site"), trustme.CA()
    ca, other_ca, pem = folder / "ca.pem", folder / "other-ca.pem", folder / "server.pem"
    authority.cert_pem.write_to_path(ca)
    trustme.CA().cert_pem.write_to_path(other_ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    passwords = folder / "passwords"
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", passwords, "lab", "SECRET-mq"], check=True
    )
    mqtt = f"allow_anonymous false\npassword_file {passwords}\ncertfile {pem}\nkeyfile {pem}"
    http = f'auth-enabled = true\nhttps-enabled = true\nhttps-certificate = "{pem}"'
    with Mosquitto(folder / "mqtt", mqtt) as broker, Influx(folder / "influx", http) as influx:
        url = f"https://127.0.0.1:{influx.port}"

        def administer(statement):
            form = urllib.parse.urlencode({"q": statement, "u": "admin", "p": "admin"})
            context = ssl.create_default_context(cafile=ca)
            with urllib.request.urlopen(f"{url}/query?{form}", b"", context=context) as response:
                assert b"error" not in response.read()

        administer("CREATE USER admin WITH PASSWORD 'admin' WITH ALL PRIVILEGES")
        administer(
            "CREATE DATABASE temcal; CREATE USER lab WITH PASSWORD 'SECRET-db';"
            "GRANT ALL ON temcal TO lab; CREATE USER reader WITH PASSWORD 'SECRET-ro';"
            "GRANT READ ON temcal TO reader"
        )
        yield SimpleNamespace(
            ca=ca, other_ca=other_ca, url=url, mqtt_port=broker.port, administer=administer
        )


def test_wrong_passwords_are_corrected_later_and_never_shown(tmp_path, instruments, site):
    def toml(influx_password):
        return instruments.toml() + (
            f'[mqtt]\nurl = "mqtts://127.0.0.1:{site.mqtt_port}"\nca_file = "{site.ca}"\n'
            'username = "lab"\npassword = { file = "mqtt.secret" }\n'
            f'[influxdb]\nurl = "{site.url}"\nca_file = "{site.ca}"\n'
            f'username = "writer"\npassword = {influx_password}\n'
        )

    def record():
        return bench.detail("record")

    def storing_stops_until(correct):
        wait_until(lambda: "401" in ((record() or {}).get("problem") or ""), "the refusal")
        shown.append(repr(bench.statuses()))
        correct()
        wait_until(lambda: (now := record()) and now["stored"] and not now["problem"], "storing")

    def correct_in_the_file_and_reload():
        bench.write(toml('"SECRET-3"'))
        daemon.process.send_signal(signal.SIGHUP)

    site.administer("CREATE USER writer WITH PASSWORD 'SECRET-2'; GRANT ALL ON temcal TO writer")
    mqtt_file, influx_file, shown = tmp_path / "mqtt.secret", tmp_path / "influx.secret", []
    mqtt_file.write_text("SECRET-wrong\n")
    influx_file.write_text("SECRET-1\n")
    with Bench(tmp_path, toml('{ file = "influx.secret" }')) as bench:
        daemon = bench.start("acquire", "record", wait=False)
        wait_until(lambda: "mqtt.password" in daemon.output, "the broker's refusal")
        result = temcal("check", "-c", bench.file, expect=1)
        shown.append(result.stdout + result.stderr)
        mqtt_file.write_text("SECRET-mq\n")

        storing_stops_until(lambda: influx_file.write_text("SECRET-2\n"))
        influx_file.write_text("SECRET-3\n")
        storing_stops_until(lambda: site.administer("SET PASSWORD FOR writer = 'SECRET-3'"))
        influx_file.write_text("SECRET-4\n")
        storing_stops_until(correct_in_the_file_and_reload)

        assert_all_stored(bench, instruments)
        assert daemon.stop() == 0
    shown += [daemon.output, *(f.read_text("latin-1") for f in bench.data_dir.glob("*.db*"))]
    assert "influxdb.password" in daemon.output
    assert "SECRET" not in "".join(shown)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, None),
        ({"username": None, "password": None, "token": Secret("lab:SECRET-db")}, None),
        ({"password": Secret(variable="INFLUX_PASSWORD")}, None),
        ({"password": None}, "influxdb.password"),
        ({"username": "reader", "password": Secret("SECRET-ro")}, "read and write"),
        ({"bucket": "absent"}, "CREATE DATABASE"),
        ({"ca_file": "other_ca"}, "influxdb.ca_file"),
        ({"ca_file": None}, "influxdb.ca_file"),
        ({"url": "https://localhost"}, "names this host"),
        ({"url": "http://127.0.0.1", "ca_file": None}, "InfluxDB at"),
    ],
)
def test_influxdb_says_what_is_wrong(site, monkeypatch, change, said):
    monkeypatch.setenv("INFLUX_PASSWORD", "SECRET-db")
    given = {"username": "lab", "password": Secret("SECRET-db"), "ca_file": "ca", **change}
    given["url"] = http_address(
        site.url.replace("https://127.0.0.1", change.get("url", "https://127.0.0.1"))
    )
    given["ca_file"] = given["ca_file"] and getattr(site, given["ca_file"])
    with InfluxStore(InfluxDb(**given)) as store:
        if said is None:
            assert store.write(PARCEL) == []
            return
        for attempt in (store.check, lambda: store.write(PARCEL)):
            with pytest.raises(StoreError, match=said) as refusal:
                attempt()
            assert "SECRET" not in str(refusal.value)


@pytest.mark.parametrize(("host", "ca"), [("127.0.0.1", "other_ca"), ("localhost", "ca")])
def test_a_broker_with_the_wrong_certificate_is_refused(tmp_path, site, host, ca):
    url = f"mqtts://lab:SECRET-mq@{host}:{site.mqtt_port}"
    bench = Bench(tmp_path, f'[mqtt]\nurl = "{url}"\nca_file = "{getattr(site, ca)}"')
    error = temcal("status", "-c", bench.file, expect=1).stderr
    assert "mqtt.ca_file" in error and "SECRET" not in error


def test_a_proxy_that_quotes_the_request_reveals_nothing():
    with Proxy(SimpleNamespace(port=None)) as proxy:
        proxy.rule = lambda request: (502, f"SECRET-db {request.headers['Authorization']}".encode())
        settings = InfluxDb(http_address(proxy.url), username="lab", password=Secret("SECRET-db"))
        with InfluxStore(settings) as store, pytest.raises(StoreError, match="502") as refusal:
            store.write(PARCEL)
    assert "SECRET" not in str(refusal.value)
    assert base64.b64encode(b"lab:SECRET-db").decode() not in str(refusal.value)
