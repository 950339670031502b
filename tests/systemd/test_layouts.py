"""What `install systemd` writes or refuses for each layout. test_boot.py starts such units."""

import re
import shlex
import stat
from pathlib import Path

import pytest
from click.testing import CliRunner

from temcal.daemon.cli.main import cli
from temcal.daemon.core.errors import UsageError


@pytest.fixture
def install(tmp_path):
    """tmp_path is under /tmp, which the units hide as they hide /home."""

    def run(settings):
        file = tmp_path / "lab" / "bench.toml"
        file.parent.mkdir(exist_ok=True)
        file.write_text(f'[bench]\nname = "lab"\n{settings}\n')
        arguments = ["install", "systemd", "-c", str(file), "--out", str(tmp_path / "out")]
        return CliRunner().invoke(cli, arguments, catch_exceptions=False).output

    return run


def paths(folder, setting):
    found = [
        [Path(shlex.split(word)[0].lstrip("-").replace("%%", "%")) for word in words]
        for unit in sorted(folder.glob("out/*.service"))
        for words in [re.findall(f"(?m)^{setting}=(.*)", unit.read_text())]
    ]
    assert found[0] == found[1]
    return found[0]


def test_a_secret_from_the_environment_goes_into_one_private_file(install, tmp_path, monkeypatch):
    monkeypatch.setenv("HOOK", 'https://hook.example/s3cret"$x')
    monkeypatch.setenv("TEMCAL_TOKEN", "s3cret")
    said = install('[notify.chat]\nwebhook = { env = "HOOK" }')
    [file] = [file for file in (tmp_path / "out").iterdir() if "s3cret" in file.read_text()]
    assert file.read_text() == 'HOOK="https://hook.example/s3cret\\"\\$x"\nTEMCAL_TOKEN="s3cret"\n'
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    [installed] = paths(tmp_path, "EnvironmentFile")
    assert f"install -m 600 {file.name} {installed}" in said
    assert "s3cret" not in said


def test_named_files_are_shown_to_the_service_but_no_private_folder(install, tmp_path):
    table, token = tmp_path / '100% "open"' / "loss.csv", tmp_path / "private" / "token"
    for file, folder_mode in ((table, 0o755), (token, 0o700)):
        file.parent.mkdir()
        file.parent.chmod(folder_mode)
        file.touch(0o600)
    said = install(f"token = {{ file = '{token}' }}\n[reflectometer]\nthrough_loss = '{table}'")
    shown = [path for path in paths(tmp_path, "BindReadOnlyPaths") if tmp_path in path.parents]
    assert set(shown) == {table.parent, token, tmp_path / "lab"}
    for file in (table, token):
        assert f"chmod g+r {shlex.quote(str(file))}" in said
    assert f"After replacing {token}, restart" in said


def test_a_data_folder_that_holds_bench_toml_is_writable_and_keeps_its_owner(install, tmp_path):
    said = install('data_dir = "."')
    assert paths(tmp_path, "BindPaths") == [tmp_path / "lab"]
    assert tmp_path / "lab" not in paths(tmp_path, "BindReadOnlyPaths")
    assert "chown -R" not in said


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ('token = { env = "NOT_SET" }', "NOT_SET, which is not set"),
        ('token = { env = "MY-TOKEN" }', "letters, digits"),
        ('token = { file = "missing" }', "Create that file"),
        ('data_dir = "~/data"', f'Write "{Path.home()}/data"'),
        ('data_dir = "/home/alice"', "a folder of its own"),
        ('data_dir = "/tmp"', "a folder of its own"),
        ('data_dir = "a\\nb"', "plain characters"),
        ('data_dir = "../link"', 'Set bench.data_dir to "/srv/data"'),
        ('[web]\nlisten = "127.0.0.1:80"', "above 1023"),
    ],
)
def test_a_bench_that_could_not_start_is_refused(install, tmp_path, settings, remedy):
    (tmp_path / "link").symlink_to("/srv/data")
    with pytest.raises(UsageError, match=re.escape(remedy)):
        install(settings)
    assert not (tmp_path / "out").exists()
