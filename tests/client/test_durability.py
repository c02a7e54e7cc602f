"""No test record is lost: not to a second writer, a kill, a full disk or a link."""

import errno
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cab
from cab import locking
from cab_shared.errors import InputError

RECORD_MANY = """
import contextlib, sys
from cab.__main__ import run
for shot in range(10):
    with contextlib.suppress(SystemExit):
        run(["record", sys.argv[1], f"level={sys.argv[2]}{shot}", "response=0"])
"""
# Records a test, and is killed on reaching its nth call of the system that makes a write lasting.
DIE_AT_CALL = """
import os, signal, sys
from cab.__main__ import run
calls = iter(range(1, 100))
def deadly(call):
    def wrapped(*arguments):
        if next(calls) == int(sys.argv[1]):
            os.kill(os.getpid(), signal.SIGKILL)
        return call(*arguments)
    return wrapped
os.fsync, os.replace = deadly(os.fsync), deadly(os.replace)
run(["record", "c.arrow", "level=9", "response=1"])
"""


def levels():
    return cab.Campaign.load("c.arrow").table["level"].to_pylist()


def test_concurrent_records_all_land_by_any_name(campaign):
    Path("link.arrow").symlink_to(campaign)
    writers = [
        subprocess.Popen([sys.executable, "-c", RECORD_MANY, name, str(tens)], stdout=subprocess.DEVNULL)
        for tens, name in enumerate(["c.arrow", "link.arrow", "c.arrow"], 1)
    ]
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    assert sorted(levels()[4:]) == list(range(10, 40))
    assert Path("link.arrow").is_symlink()


@pytest.mark.parametrize(("call", "added"), [(1, []), (2, []), (3, [9])])
def test_a_kill_leaves_the_old_or_the_new_campaign(campaign, cli, call, added):
    """The calls are: sync the draft, rename it, sync the folder."""
    assert subprocess.run([sys.executable, "-c", DIE_AT_CALL, str(call)]).returncode == -signal.SIGKILL
    cli("record c.arrow level=1 response=0")
    assert levels()[4:] == [*added, 1]
    assert not list(Path().glob(".*.tmp"))


def test_a_full_disk_leaves_the_old_campaign(campaign, refused, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert "free some space" in refused("record c.arrow level=1 response=0")
    assert not list(Path().glob(".*.tmp"))


def test_permissions_are_kept(campaign, cli):
    campaign.chmod(0o660)
    cli("record c.arrow level=1 response=0")
    assert stat.S_IMODE(campaign.stat().st_mode) == 0o660


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write any file")
def test_a_read_only_campaign_stays_as_it_is(campaign, refused):
    campaign.chmod(0o444)
    assert "read-only" in refused("record c.arrow level=1 response=0")


def test_a_writer_that_never_ends_is_reported(campaign, refused, monkeypatch):
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0.05)
    with locking.sole_writer(campaign):
        assert "another program" in refused("record c.arrow level=1 response=0")


def test_unwritable_places(refused):
    Path("folder").mkdir()
    assert "folder does not exist" in refused("new absent/c.arrow --spec spec.toml")
    assert "not an ordinary file" in refused("new folder --spec spec.toml --force")


def test_save_spares_a_file_that_is_no_campaign():
    with pytest.raises(InputError, match="left alone"):
        cab.Campaign.create("spec.toml").save("tests.csv")


def test_a_corrupt_file_is_refused_or_valid_never_a_crash(campaign):
    content, random = campaign.read_bytes(), np.random.default_rng(0)
    refusals = 0
    for position in random.integers(len(content), size=400):
        corrupt = bytearray(content)
        corrupt[position] ^= 1 << random.integers(8)
        try:
            assert set(cab.Campaign.from_bytes(bytes(corrupt)).rows["response"]) <= {0, 1}
        except InputError:
            refusals += 1
    assert refusals > 50
