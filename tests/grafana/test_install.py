"""What `temcal install grafana` writes, and as much of the compose file as runs without Docker."""

import asyncio
import base64
import getpass
import json
import os
import re
import stat
import subprocess
import urllib.error
import urllib.parse
import urllib.request

import aiomqtt
import pytest
import trustme
import yaml

from temcal.daemon.config.bench import load_config
from temcal.daemon.tools.grafana_files import grafana_files
from tests.support.cli import temcal
from tests.support.services import Influx, Server, free_port, program

BUCKET = 'lab-2 "$HOME": it\'s #1'
INFLUXDB = '[influxdb]\nurl = "http://127.0.0.1:8086"\n'
THERMOMETER = """
[instruments.logger]
driver = "scpi"
resource = "TCPIP::127.0.0.1::5025::SOCKET"
interval = "{interval}"
channels.room = {{ query = "TEMP?", unit = "degC" }}
"""


def bench_file(folder, sections, name="bench"):
    (folder / "bench.toml").write_text(f'[bench]\nname = "{name}"\n{sections}\n', encoding="utf-8")
    return folder / "bench.toml"


def files_for(folder, sections, name="bench"):
    return grafana_files(load_config(bench_file(folder, sections, name)))


def datasource(files, name="provisioning/datasources/temcal.yaml"):
    [only] = yaml.safe_load(files[name])["datasources"]
    return only


def variables(files):
    found = json.loads(files["dashboards/temcal-room.json"])["templating"]["list"]
    return {each["name"]: each["current"]["value"] for each in found}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    sections = f'{INFLUXDB}bucket = {json.dumps(BUCKET)}\nusername = "me"\npassword = "hunter22"'
    out = folder / "my lab"
    said = temcal("install", "grafana", "-c", bench_file(folder, sections, "電波室"), "--out", out)
    return out, said.stdout


def texts(folder):
    files = filter(lambda path: path.is_file(), folder.rglob("*"))
    return {file.relative_to(folder).as_posix(): file.read_text("utf-8") for file in files}


def services(installed):
    return yaml.safe_load((installed[0] / "compose.yaml").read_text())["services"]


def test_it_needs_influxdb(tmp_path):
    arguments = "install", "grafana", "-c", bench_file(tmp_path, ""), "--out", tmp_path / "out"
    assert "Add [influxdb]" in temcal(*arguments, expect=2).stderr
    assert not (tmp_path / "out").exists()


def test_names_stay_text_and_the_password_stays_out(installed):
    files = texts(installed[0])
    assert "hunter22" not in installed[1] + "".join(files.values())
    assert "TEMCAL_INFLUXDB_PASSWORD in its environment" in installed[1]
    own = datasource(files)
    assert own["basicAuthUser"] == "me"
    assert own["secureJsonData"] == {"basicAuthPassword": "$TEMCAL_INFLUXDB_PASSWORD"}
    for each in own, datasource(files, "compose/datasource.yaml"):
        assert each["jsonData"]["dbName"] == BUCKET.replace("$", "$$")
    assert variables(files)["bench"] == "電波室"


def test_the_parts_refer_to_each_other(installed):
    files = texts(installed[0])
    [group] = yaml.safe_load(files["provisioning/alerting/temcal-電波室.yaml"])["groups"]
    [rule] = group["rules"]
    query, reduce, threshold = rule["data"]
    assert "\"bench\" = '電波室'" in query["model"]["query"]
    assert re.fullmatch(r"[a-z0-9-]{1,40}", rule["uid"])
    assert rule["noDataState"] == rule["execErrState"] == "Alerting"
    assert reduce["model"]["expression"] == query["refId"]
    assert threshold["model"]["expression"] == reduce["refId"]
    assert rule["condition"] == threshold["refId"]

    used = set(re.findall(r'"type": "influxdb",\s+"uid": "(\w+)"', "".join(files.values())))
    assert used == {query["datasourceUid"]} == {datasource(files)["uid"]}
    mounts = [each.split(":") for one in services(installed).values() for each in one["volumes"]]
    assert all((installed[0] / source).exists() for source, *_ in mounts if source[0] == ".")
    [provider] = yaml.safe_load(files["provisioning/dashboards/temcal.yaml"])["providers"]
    assert ["./dashboards", provider["options"]["path"], "ro"] in mounts


def test_two_benches_have_a_rule_each(tmp_path):
    rules = [
        yaml.safe_load(
            files_for(tmp_path, INFLUXDB, name)[f"provisioning/alerting/temcal-{name}.yaml"]
        )
        for name in ("true", "1.0")
    ]
    assert [each["groups"][0]["name"] for each in rules] == ["true", "1.0"]
    assert len({each["groups"][0]["rules"][0]["uid"] for each in rules}) == 2


@pytest.mark.parametrize(
    ("limits", "band"),
    [
        ("below = -20\nabove = 19.5", ("-20", "19.5")),
        ("above = 24", ("21", "24")),
        ("below = 30", ("21", "25")),
        ('silent_for = "5min"', ("21", "25")),
    ],
)
def test_the_band_is_the_rooms(tmp_path, limits, band):
    rule = f'[alerts.room]\nchannel = "room"\n{limits}'
    found = variables(files_for(tmp_path, INFLUXDB + THERMOMETER.format(interval="1s") + rule))
    assert (found["below"], found["above"]) == band


def test_slow_polling_is_not_taken_for_gaps_or_silence(tmp_path):
    files = files_for(tmp_path, INFLUXDB + THERMOMETER.format(interval="10min"))
    assert variables(files)["fresh"] == "1800s"
    assert datasource(files)["jsonData"]["timeInterval"] == "1200s"
    rule = yaml.safe_load(files["provisioning/alerting/temcal-bench.yaml"])["groups"][0]["rules"][0]
    assert rule["data"][0]["relativeTimeRange"] == {"from": 1800, "to": 0}


def test_a_token_and_a_private_key_stay_out_and_the_authority_goes_in(tmp_path):
    authority = trustme.CA()
    certificate = authority.cert_pem.bytes()
    (tmp_path / "ca.pem").write_bytes(authority.private_key_pem.bytes() + certificate)
    sections = '[influxdb]\nurl = "https://[::1]:8181"\ntoken = "s3cret-token"\nca_file = "ca.pem"'
    files = files_for(tmp_path, sections)
    assert not re.search("s3cret|PRIVATE", "".join(files.values()))
    own = datasource(files)
    assert own["url"] == "https://[::1]:8181"
    assert own["jsonData"]["httpHeaderName1"] == "Authorization"
    assert own["jsonData"]["tlsAuthWithCACert"] is True
    assert own["secureJsonData"] == {
        "httpHeaderValue1": "Token $TEMCAL_INFLUXDB_TOKEN",
        "tlsCACert": certificate.decode(),
    }


def test_compose_is_pinned_on_loopback_and_silent(installed):
    found = services(installed)
    assert found.keys() == {"mosquitto", "influxdb", "grafana"}
    for service in found.values():
        assert re.fullmatch(r"[a-z/-]+:\d+\.\d+\.\d+", service["image"])
        assert all(re.match(r"\$\{\w+:-127\.0\.0\.1\}:", port) for port in service["ports"])
    assert found["influxdb"]["environment"]["INFLUXDB_REPORTING_DISABLED"] == "true"
    assert found["grafana"]["environment"]["GF_ANALYTICS_REPORTING_ENABLED"] == "false"


def test_every_password_is_demanded_and_the_printed_steps_make_them_once(installed, tmp_path):
    passwords = [
        value
        for service in services(installed).values()
        for key, value in service["environment"].items()
        if "PASSWORD" in key
    ]
    demanded = {re.fullmatch(r"\$\{(\w+):\?[^}]+\}", value)[1] for value in passwords}
    steps = re.search(r"\[ -e \.env \].*> \.env\)", installed[1], re.DOTALL)[0]
    made = []
    for _ in range(2):
        subprocess.run(["sh", "-ec", steps], cwd=tmp_path, check=True)
        made.append(dict(line.split("=") for line in (tmp_path / ".env").read_text().split()))
    assert made[0] == made[1]
    assert made[0].keys() == demanded
    assert len({value for value in made[0].values() if len(value) == 32}) == len(demanded)
    assert stat.S_IMODE((tmp_path / ".env").stat().st_mode) == 0o600


def test_the_brokers_command_lets_only_the_password_in(installed, tmp_path):
    user, port = getpass.getuser(), free_port()

    def here(text):
        text = text.replace("/mosquitto/data", str(tmp_path)).replace("/etc/", f"{tmp_path}/")
        text = text.replace("mosquitto:mosquitto", user).replace("$$", "$")
        return text.replace("listener 1883", f"user {user}\nlistener {port} 127.0.0.1")

    async def log_in(**credentials):
        async with aiomqtt.Client("127.0.0.1", port, **credentials):
            pass

    settings = (installed[0] / "compose/mosquitto.conf").read_text()
    (tmp_path / "mosquitto.conf").write_text(here(settings))
    path = os.environ["PATH"] + os.pathsep + program("mosquitto").removesuffix("mosquitto")
    command = map(here, services(installed)["mosquitto"]["command"])
    broker = Server(command, tmp_path / "log", env={"PATH": path, "TEMCAL_MQTT_PASSWORD": "right"})
    broker.port = port
    with broker:
        asyncio.run(log_in(username="temcal", password="right"))
        for wrong in {}, {"username": "temcal", "password": "wrong"}:
            with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
                asyncio.run(log_in(**wrong))


def test_the_databases_set_up_lets_temcal_write_and_grafana_only_read(installed, tmp_path):
    def post(user, path, body=b"", **parameters):
        query = urllib.parse.urlencode({"db": BUCKET, **parameters})
        login = {"Authorization": f"Basic {base64.b64encode(f'{user}:pw'.encode()).decode()}"}
        request = urllib.request.Request(f"{influx.url}/{path}?{query}", body, login)
        try:
            with urllib.request.urlopen(request, timeout=60) as response:
                return response.status, response.read()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, b""

    given = services(installed)["influxdb"]["environment"]
    admin, writer, reader = (given[f"INFLUXDB_{role}USER"] for role in ("ADMIN_", "", "READ_"))
    assert datasource(texts(installed[0]), "compose/datasource.yaml")["basicAuthUser"] == reader
    with Influx(tmp_path, "auth-enabled = true") as influx:
        for statement in (
            f"CREATE USER \"{admin}\" WITH PASSWORD 'pw' WITH ALL PRIVILEGES",
            *(f"CREATE USER \"{user}\" WITH PASSWORD 'pw'" for user in (writer, reader)),
            *(installed[0] / "compose/influxdb-setup.template").read_text().splitlines(),
        ):
            status, answer = post(admin, "query", q=statement)
            assert (status, b"error" in answer) == (200, False), statement
        assert post(writer, "write", b"reading value=1.5")[0] == 204
        assert post(reader, "write", b"reading value=2.5")[0] == 403
        assert b"1.5" in post(reader, "query", q='SELECT * FROM "reading"')[1]
