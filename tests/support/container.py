"""A Debian system with its own systemd, booted in systemd-nspawn without a network."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.support.services import Process, program, wait_until

PACKAGES = "acl,mosquitto,procps,python3-venv,sudo,systemd"


def _apt_source():
    """The mirror and the release that this machine installs from."""
    asked = ["apt-get", "indextargets", "--format", "$(REPO_URI) $(CODENAME)", "Origin: Debian"]
    sources = subprocess.check_output(asked, text=True).splitlines()
    releases = [line.split() for line in sources if "-" not in line.split()[1]]
    assert releases, "apt knows no Debian mirror. Run `apt-get update`, or set TEMCAL_TEST_DEBIAN."
    return releases[0]


def build_debian(root):
    """Takes a minute. TEMCAL_TEST_DEBIAN names a folder that keeps the result for later runs."""
    kept = Path(os.environ.get("TEMCAL_TEST_DEBIAN") or root)
    if not kept.exists():
        mirror, release = _apt_source()
        options = ["--variant=minbase", f"--include={PACKAGES}"]
        subprocess.run([program("debootstrap"), *options, release, kept, mirror], check=True)
    if kept != root:
        shutil.rmtree(root, ignore_errors=True)
        subprocess.run(["cp", "-a", kept, root], check=True)


class Container:
    def __init__(self, systemd_id):
        self._enter = [program("nsenter"), "--all", f"--target={systemd_id}"]

    def run(self, script, user="root", check=True, given=""):
        """What a shell script prints. `given` is its standard input."""
        shell = ["env", "-i", "LANG=C.UTF-8", "PATH=/usr/sbin:/usr/bin", "bash", "-ec", script]
        done = subprocess.run(
            [*self._enter, "/usr/sbin/runuser", "-u", user, "--", *shell],
            input=given,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == 0 or not check, f"{script}\n{done.stdout}{done.stderr}"
        return done.stdout


@contextmanager
def booted(root, shared):
    """`shared` maps this machine's folders to where they appear, read-only."""
    options = ["--private-network", "--register=no", "--keep-unit", "--console=pipe", "--boot"]
    binds = [f"--bind-ro={here}:{there}" for here, there in shared.items()]
    arguments = [program("systemd-nspawn"), *options, *binds, "-D", root]
    with Process(arguments, root.with_suffix(".log")) as nspawn:

        def systemd():
            assert nspawn.is_running, nspawn.output
            children = psutil.Process(nspawn.process.pid).children()
            return next((child for child in children if child.name() == "systemd"), None)

        try:
            container = Container(wait_until(systemd, "systemd").pid)
            state = "systemctl is-system-running"
            wait_until(lambda: container.run(state, check=False) in ("running\n", "degraded\n"))
            yield container
        finally:
            nspawn.stop()
