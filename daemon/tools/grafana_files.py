"""The files of `grafana/`, filled in for one bench. No secret is read, so none can be written."""

import hashlib
import json
import math
import re
import shlex
from importlib import resources
from pathlib import Path

from temcal.daemon.config.bench import Config
from temcal.daemon.config.services import InfluxDb
from temcal.daemon.core.errors import UsageError
from temcal.daemon.store.influx_http import quoted_name

DASHBOARDS = tuple(
    f"dashboards/temcal-{name}.json" for name in ("room", "drift", "calibration", "health")
)
COMPOSE_PASSWORDS = (
    "TEMCAL_MQTT_PASSWORD",
    "TEMCAL_INFLUXDB_PASSWORD",
    "TEMCAL_READER_PASSWORD",
    "INFLUXDB_ADMIN_PASSWORD",
    "GRAFANA_ADMIN_PASSWORD",
)

_UNCHANGED = ("compose.yaml", "compose/mosquitto.conf", "provisioning/dashboards/temcal.yaml")
_CHARTED = ("room", "cell", "humidity", "probe", "reflected", "through")
_SHORTEST_FRESH_S = 120
_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[\w+/=\s]+-----END CERTIFICATE-----")


def _shipped(name: str) -> str:
    return resources.files("temcal.grafana").joinpath(*name.split("/")).read_text("utf-8")


def _text(value: str) -> str:
    """A YAML string in which Grafana will look up no environment variable."""
    return json.dumps(value.replace("$", "$$"), ensure_ascii=False)


def _influxdb(config: Config) -> InfluxDb:
    if config.influxdb is None:
        raise UsageError(
            f"{config.file.name}: Grafana reads from InfluxDB, and this bench uses the embedded "
            'store. Add [influxdb] with url = "http://127.0.0.1:8086"; it need not run yet.'
        )
    return config.influxdb


def room_band(config: Config) -> tuple[float, float]:
    """The alert rules' limits, and where they set none, those for a calibration."""
    usual = config.calibration.room_min_c, config.calibration.room_max_c
    below, above = config.band_of("room") or (None, None)
    band = usual[0] if below is None else below, usual[1] if above is None else above
    return band if band[0] < band[1] else usual


def _slowest_poll_s(config: Config) -> float:
    """Of the channels that the dashboards chart, or failing those, of all."""
    channels = [name for name in _CHARTED if name in config.measured_units]
    return max(
        (config.interval_s(name) or 1.0 for name in channels or config.measured_units), default=1.0
    )


def _fresh_s(config: Config) -> int:
    return max(_SHORTEST_FRESH_S, math.ceil(3 * _slowest_poll_s(config)))


def _decimal(value: float) -> str:
    """InfluxQL reads no exponent."""
    return f"{value:f}".rstrip("0").rstrip(".")


def _dashboard(name: str, config: Config) -> str:
    below, above = map(_decimal, room_band(config))
    values = {"bench": config.name, "below": below, "above": above, "fresh": f"{_fresh_s(config)}s"}
    dashboard = json.loads(_shipped(name))
    for variable in dashboard["templating"]["list"]:
        if (value := values.get(variable["name"])) is not None:
            variable["current"] = {"text": value, "value": value}
            if variable["type"] != "query":
                variable["query"] = value
    return json.dumps(dashboard, indent=2, ensure_ascii=False) + "\n"


def _datasource(name: str, config: Config) -> str:
    interval = f"{math.ceil(2 * _slowest_poll_s(config))}s"
    return (
        _shipped(name)
        .replace('timeInterval: "2s"', f"timeInterval: {_text(interval)}")
        .replace('dbName: "temcal"', f"dbName: {_text(_influxdb(config).bucket)}")
    )


def _secret_variable(influxdb: InfluxDb) -> str | None:
    if influxdb.token:
        return "TEMCAL_INFLUXDB_TOKEN"
    return "TEMCAL_INFLUXDB_PASSWORD" if influxdb.password or influxdb.url.password else None


def _certificates(file: Path) -> str:
    """Only the certificates, since the same file may hold a private key."""
    if not (found := _CERTIFICATE.findall(file.read_text("ascii", errors="replace"))):
        raise UsageError(f"influxdb.ca_file: {file} holds no certificate. Give one in PEM format.")
    return "\n".join(found) + "\n"


def _own_datasource(name: str, config: Config) -> str:
    influxdb = _influxdb(config)
    text = _datasource(name, config).replace(
        '\n    url: "http://127.0.0.1:8086"', f"\n    url: {_text(str(influxdb.url))}"
    )
    json_data, settings, secure = [], [], []
    variable = _secret_variable(influxdb)
    if influxdb.token:
        json_data.append("httpHeaderName1: Authorization")
        secure.append(f"httpHeaderValue1: Token ${variable}")
    elif variable:
        user = influxdb.username or influxdb.url.username or "temcal"
        settings += ["basicAuth: true", f"basicAuthUser: {_text(user)}"]
        secure.append(f"basicAuthPassword: ${variable}")
    if influxdb.ca_file:
        json_data.append("tlsAuthWithCACert: true")
        secure.append(f"tlsCACert: {_text(_certificates(influxdb.ca_file))}")
    # The shipped file ends inside jsonData.
    lines = [*(f"  {line}" for line in json_data), *settings]
    if secure:
        lines += ["secureJsonData:", *(f"  {line}" for line in secure)]
    return text + "".join(f"    {line}\n" for line in lines)


def _alert_rule(config: Config) -> str:
    """A bench's name needs no quoting. A uid has at most 40 characters, all of them ASCII."""
    uid = f"temcal-stopped-{hashlib.sha256(config.name.encode()).hexdigest()[:12]}"
    return (
        _shipped("provisioning/alerting/temcal-shield-room.yaml")
        .replace("temcal-readings-stopped", uid)
        .replace("from: 120,", f"from: {_fresh_s(config)},")
        .replace("shield-room", config.name)
    )


def grafana_files(config: Config) -> dict[str, str]:
    """Contents by path. The alert rule's path names the bench, so that several can coexist."""
    database = quoted_name(_influxdb(config).bucket)
    setup = "compose/influxdb-setup.template"
    own, composed = "provisioning/datasources/temcal.yaml", "compose/datasource.yaml"
    return {
        **{name: _dashboard(name, config) for name in DASHBOARDS},
        **{name: _shipped(name) for name in _UNCHANGED},
        own: _own_datasource(own, config),
        composed: _datasource(composed, config),
        f"provisioning/alerting/temcal-{config.name}.yaml": _alert_rule(config),
        setup: re.sub(r'(?<!TO )"temcal"', lambda _: database, _shipped(setup)),
    }


def next_steps(config: Config, folder: Path) -> str:
    below, above = map(_decimal, room_band(config))
    variable = _secret_variable(_influxdb(config))
    secret = f", with {variable} in its environment" if variable else ""
    return f"""\
The room's band is {below} to {above} °C. None of this has yet been run in Grafana or Docker.

For a Grafana that you already have{secret}:

  cd {shlex.quote(str(folder.resolve()))}
  sudo install -D -m 644 -t /etc/grafana/dashboards/temcal dashboards/*.json
  sudo cp -r provisioning /etc/grafana/
  sudo systemctl restart grafana-server

Or, to start Mosquitto, InfluxDB and Grafana in Docker, with new random passwords:

  cd {shlex.quote(str(folder.resolve()))}
  [ -e .env ] || (umask 077; for name in {" ".join(COMPOSE_PASSWORDS[:2])} \\
      {" ".join(COMPOSE_PASSWORDS[2:])}
    do echo "$name=$(openssl rand -hex 16)"; done > .env)
  docker compose up -d

Then open http://127.0.0.1:3000 as admin, with GRAFANA_ADMIN_PASSWORD from .env.
Give temcal the two passwords that it needs from .env, and put this in {config.file.name}:

  [mqtt]
  url = "mqtt://127.0.0.1:1883"
  username = "temcal"
  password = {{ env = "TEMCAL_MQTT_PASSWORD" }}

  [influxdb]
  url = "http://127.0.0.1:8086"
  bucket = {json.dumps(_influxdb(config).bucket, ensure_ascii=False)}
  username = "temcal"
  password = {{ env = "TEMCAL_INFLUXDB_PASSWORD" }}"""
