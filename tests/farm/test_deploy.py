"""The files under deploy/ pass their linters, and give `cab` only what it takes."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from cab import local
from cab.__main__ import run
from cab.connection import Connection
from cab_shared import VERSION

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
UNITS = sorted(DEPLOY.glob("systemd/*.service"))


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"{tool} is not installed")


def command_lines():
    for service in yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values():
        yield service["command"]
    for resource in yaml.safe_load_all((DEPLOY / "kuberay.yaml").read_text()):
        if resource["kind"] == "Deployment":
            yield resource["spec"]["template"]["spec"]["containers"][0]["args"]
    for file in (*UNITS, DEPLOY / "farm.sbatch"):
        text = re.sub(r"\$\{?CAB_FARM\}?", "head", file.read_text().replace("\\\n", "")).replace("$cpus", "4")
        yield from map(shlex.split, re.findall(r"cab (farm [^&\n]*)", text))


def test_every_command_line_is_one_that_cab_takes(monkeypatch):
    started = []
    monkeypatch.setenv("CAB_TOKEN", "token")
    monkeypatch.setattr(Connection, "greet", lambda *_: {})
    monkeypatch.setattr(local, "serve_farm", lambda **options: started.append(bool(options["tls_cert"])))
    monkeypatch.setattr(local, "join_farm", lambda *_: started.append("node"))
    for line in command_lines():
        with pytest.raises(SystemExit, match="0"):
            run(line)
    assert (started.count(True), started.count("node"), len(started)) == (4, 3, 7)


def test_the_images_and_ray_are_this_releases():
    manifests = (DEPLOY / "kuberay.yaml").read_text() + (DEPLOY / "compose.yaml").read_text()
    assert set(re.findall(r"caboum:(\d\S+)", manifests)) == {VERSION}
    (ray,) = re.findall(r'rayVersion: "(.*)"', manifests)
    assert f"ray=={ray}\n" in (ROOT / "constraints.txt").read_text()


def test_the_thin_client_lacks_only_the_workers_libraries():
    def names(requirements):
        return {found[0] for line in requirements if (found := re.match(r"[\w-]+", line))}

    everything = names(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    thin = names((DEPLOY / "client-requirements.txt").read_text().splitlines())
    assert everything - thin == {"ray", "scipy", "threadpoolctl"}


@needs("shellcheck")
def test_the_scripts_pass_shellcheck():
    subprocess.run(["shellcheck", DEPLOY / "farm.sbatch", DEPLOY / "make-secrets.sh"], check=True)


@needs("systemd-analyze")
@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_systemd_accepts_the_units(unit, tmp_path):
    copy = tmp_path / unit.name
    copy.write_text(unit.read_text().replace("/opt/caboum/bin/cab", sys.executable))
    checked = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr
    assert unit.name not in checked.stderr
