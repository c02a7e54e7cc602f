"""Install Caboum as users do, and plan the example on Ray and report on it: `make install-check`.

Both installs are of the last commit, unpinned, in new environments outside the checkout: one from a wheel
built by way of the source distribution, one from a git URL. Each must give the plan that the other gives,
on Ray and inline alike.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from tests.isolation import isolated

CHECKOUT = Path(__file__).resolve().parents[1]
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} exited {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def plan(cab, example, engine, folder):
    arguments = ("submit", "plan", example.with_suffix(".toml"), "--data", example.with_suffix(".csv"))
    result = json.loads(run(*isolated(cab, *arguments, "--engine", engine, "--json"), folder=folder))
    if (ran_on := result.pop("search")["engine"]) != engine:
        sys.exit(f"asked for {engine}, the plan ran on {ran_on}")
    return result


def report(cab, example, folder):
    page = cab.parents[1] / "report.html"
    arguments = ("report", example.with_suffix(".toml"), "--data", example.with_suffix(".csv"), "--out", page)
    run(*isolated(cab, *arguments), folder=folder)
    if "<svg" not in page.read_text(encoding="utf-8"):
        sys.exit("the report has no plot")
    return page.stat().st_size


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        clone = folder / "clone"
        run("git", "clone", CHECKOUT, clone, folder=folder)
        run(sys.executable, "-m", "build", "--outdir", folder, clone, folder=folder)
        plans, example = [], clone / "examples" / "cable-cutter"
        for source, requirement in {
            "wheel": next(folder.glob("*.whl")),
            "git": f"git+{clone.as_uri()}",
        }.items():
            venv.create(folder / source, with_pip=True, symlinks=True)
            scripts = folder / source / "bin"
            run(scripts / "pip", "install", requirement, folder=folder)
            for engine in ("ray", "inline"):
                plans.append(plan(scripts / "cab", example, engine, folder))
                print(f"from {source}, {engine}: {plans[-1]['next_tests']}", flush=True)
            print(
                f"from {source}: a report of {report(scripts / 'cab', example, folder):,} bytes", flush=True
            )
        if any(other != plans[0] for other in plans):
            sys.exit("the plans differ")


if __name__ == "__main__":
    main()
