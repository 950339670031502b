"""The real units under a real systemd, installed with the commands that temcal prints.

It needs root, so it runs only on request: `make boot`.
"""

import sys
import sysconfig
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from shlex import quote

import pytest

from temcal.daemon.core.names import ROLES
from tests.support.container import booted, build_debian
from tests.support.services import wait_until

pytestmark = [pytest.mark.boot, pytest.mark.timeout(900)]

ROOT = Path(__file__).parents[2]
PARTS = ("analysis", "drivers", "daemon", "grafana", "systemd")
SECRET = """s3cret "$HOME" `id` \\n 100% it's #ü"""
ODD = """/home/alice/100% "Bob's" $HOME:\\x é"""
TABLE = "frequency / MHz,loss / dB\n1,0.1\n1000,0.3\n"
PER_ROLE = " ".join(f"temcal@{role}" for role in ROLES)


@dataclass
class Layout:
    folder: str
    data_dir: str = "/var/lib/temcal"
    venv: str = "/opt/temcal"
    token_file: str | None = None
    """Without one, the token is in the environment."""
    table: str = "loss.csv"
    prepare: str = ""
    user: str = "alice"
    variables: dict = field(default_factory=dict)


LAYOUTS = {
    "as in the manual": Layout("/etc/temcal", user="root"),
    "files elsewhere in a closed home": Layout(
        "/home/alice/lab",
        "data",
        "/home/alice/venv",
        "/home/alice/token",
        "../tables/loss.csv",
        "chmod 600 ~alice/token; chmod 750 ~alice/lab",
    ),
    "data beside bench.toml and the venv": Layout("/home/alice/lab", ".", "/home/alice/lab/.venv"),
    "root and tmp": Layout(
        "/root/lab", "/tmp/lab/data", "/root/venv", "/root/token", "/tmp/loss.csv", user="root"
    ),
    "odd characters": Layout(ODD, f"{ODD} data", f"{ODD} venv".replace(":", ""), f"{ODD} 2/token"),
    "links and a search path": Layout(
        "/srv/lab",
        token_file="/home/alice/keys/token",
        table="/home/alice/tables/loss.csv",
        prepare="""cd ~alice; mv keys .keys; chmod 700 .keys; ln -s .keys keys
            mkdir 2026; mv tables/loss.csv 2026; ln -s ../2026/loss.csv tables
            mkdir clone; mv /opt/temcal/lib/*/site-packages/temcal clone; chmod 700 /srv/lab""",
        variables={"PYTHONPATH": "/home/alice/clone"},
        user="root",
    ),
}


def write(debian, file, text, user="root"):
    """As an editor does: a new file takes the old one's name."""
    name = quote(str(file))
    script = f'mkdir -p "$(dirname {name})"; cat >{name}~; mv {name}~ {name}'
    debian.run(script, user, given=text)


def make_venv(debian, venv, user):
    script = f"""python3 -m venv --without-pip {quote(venv)}; cd {quote(venv)}/lib/*/site-packages
        echo /opt/packages >packages.pth; mkdir temcal; cp -r /opt/source/* temcal"""
    debian.run(script, user)


@pytest.fixture(scope="module")
def debian(tmp_path_factory):
    root = tmp_path_factory.mktemp("boot") / "debian"
    build_debian(root)
    shared = {ROOT / part: f"/opt/source/{part}" for part in PARTS}
    with booted(root, shared | {sysconfig.get_path("purelib"): "/opt/packages"}) as debian:
        version = "Python {}.{}.".format(*sys.version_info)
        assert version in debian.run("python3 -V"), "Make .venv with Debian's version of Python."
        debian.run("useradd alice; echo 'alice ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/alice")
        make_venv(debian, "/opt/tools", "root")
        simulate = "-m temcal.daemon simulate --write-config /opt/simulated.toml"
        debian.run(f"systemd-run /opt/tools/bin/python {simulate}")
        wait_until(lambda: debian.run("cat /opt/simulated.toml", check=False), "the simulator")
        yield debian


@pytest.fixture
def clean(debian):
    debian.run("install -d -o alice -m 700 /home/alice; journalctl --rotate --vacuum-time=1us")
    yield debian
    print(debian.run("journalctl --no-pager -n 60 -u 'temcal*'", check=False))
    debian.run(
        """systemctl stop 'temcal*'; systemctl reset-failed
        rm -rf /home/alice /root/* /tmp/l* /srv/* /{etc,opt,var/lib}/temcal*"""
    )


def bench_text(debian, layout):
    simulated = debian.run("cat /opt/simulated.toml")
    logger = simulated[simulated.index("[instruments.logger]") :].split("\n\n")[0]

    def text(path):
        return '"' + path.replace("\\", "\\\\").replace('"', '\\"') + '"'

    token = f"file = {text(layout.token_file)}" if layout.token_file else 'env = "LAB_TOKEN"'
    return (
        f'[bench]\nname = "lab"\ndata_dir = {text(layout.data_dir)}\ntoken = {{ {token} }}\n'
        f"[reflectometer]\nthrough_loss = {text(layout.table)}\n{logger}\n"
    )


def install(debian, layout, units="temcal"):
    """Returns the commands for Mosquitto, which it has not run."""
    folder, user = PurePosixPath(layout.folder), layout.user
    make_venv(debian, layout.venv, user)
    write(debian, folder / "bench.toml", bench_text(debian, layout), user)
    write(debian, folder / layout.table, TABLE, user)
    if layout.token_file:
        write(debian, layout.token_file, SECRET, user)
    debian.run(layout.prepare, user)
    variables = {"LAB_TOKEN": SECRET, **layout.variables}
    exported = " ".join(f"{name}={quote(value)}" for name, value in variables.items())
    python = quote(f"{layout.venv}/bin/python")
    said = debian.run(
        f"cd {quote(layout.folder)}; {exported} {python} -m temcal.daemon install systemd", user
    )
    steps, for_mosquitto = (part for part in said.split("\n\n") if part.startswith("  "))
    # A container has no devices of its own.
    steps = [step for step in steps.splitlines() if "udevadm" not in step]
    steps[-1] = steps[-1].replace("--now temcal", f"--now {units}")
    debian.run("\n".join(f"{step} || exit" for step in steps), user)
    return f"{steps[0]}\n{for_mosquitto}"


def temcal(debian, layout, arguments):
    """As root, but only for commands that leave no file behind."""
    command = f"/opt/tools/bin/python -m temcal.daemon {arguments}"
    return debian.run(
        f"cd {quote(layout.folder)}; LAB_TOKEN={quote(SECRET)} {command}", check=False
    )


def wait_for_readings(debian, layout, channel):
    def is_stored():
        return temcal(debian, layout, f"export --channel {channel}").count(f",{channel},") >= 2

    wait_until(is_stored, f"stored readings of {channel}", every_s=0.5)


def shown(debian, units, name):
    return debian.run(f"systemctl show --value -p {name} {units}").split()


@pytest.mark.parametrize("units", ["temcal", PER_ROLE], ids=["one unit", "a unit for each role"])
@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_the_service_starts_stores_reloads_and_stops(clean, layout, units):
    debian = clean
    install(debian, layout, units)
    process_ids = shown(debian, units, "MainPID")
    wait_for_readings(debian, layout, "room")

    if not layout.token_file:
        environment = debian.run(f"cat /proc/{process_ids[0]}/environ").split("\0")
        assert f"LAB_TOKEN={SECRET}" in environment
        places = f"/etc/systemd /etc/temcal* {quote(layout.folder)}"
        assert not debian.run(
            f"find {places} -type f -perm -o=r | xargs -d'\n' grep -l s3cret || :"
        )
    assert "gpib" in debian.run("id temcal")

    file = f"{layout.folder}/bench.toml"
    write(debian, file, bench_text(debian, layout).replace(".cell", ".wall"), layout.user)
    debian.run(f"systemctl reload {units}")
    wait_for_readings(debian, layout, "wall")
    assert shown(debian, units, "MainPID") == process_ids

    debian.run(f"systemctl stop {units}")
    assert set(shown(debian, units, "Result")) == {"success"}
    assert set(shown(debian, units, "ExecMainStatus")) == {"0"}
    assert "crashed" not in debian.run("journalctl -u 'temcal*'")
    debian.run(f"systemctl disable {units}")


def test_a_reload_is_refused_if_it_would_read_a_table_that_was_replaced(clean):
    layout = Layout("/home/alice/lab", venv="/home/alice/venv", table="/home/alice/loss.csv")
    install(clean, layout)
    write(clean, layout.table, TABLE.replace("0.3", "0.4"), "alice")
    clean.run("systemctl reload temcal")
    wait_until(lambda: "loss.csv was replaced" in clean.run("journalctl -u temcal"))


def test_the_commands_for_mosquitto_keep_its_passwords_private(clean):
    steps = install(clean, Layout("/etc/temcal", user="root"))
    clean.run(steps, given="password\npassword\n")
    assert clean.run("stat -c '%a %U' /etc/mosquitto/temcal.passwd") == "600 mosquitto\n"
    assert shown(clean, "mosquitto", "ActiveState") == ["active"]
