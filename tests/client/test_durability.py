"""No test record is lost: not to a second writer, a kill, a full disk or a link."""

import errno
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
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


def test_no_flipped_bit_changes_a_campaign_unnoticed(campaign):
    content, sound = campaign.read_bytes(), cab.Campaign.load(campaign)
    refusals = 0
    for position, bit in enumerate(np.random.default_rng(0).integers(8, size=len(content))):
        corrupt = bytearray(content)
        corrupt[position] ^= 1 << bit
        try:
            opened = cab.Campaign.from_bytes(bytes(corrupt))
        except InputError:
            refusals += 1
        else:  # Padding, or the schema's second copy.
            assert (opened.table.to_pydict(), opened.given_spec) == (
                sound.table.to_pydict(),
                sound.given_spec,
            )
    assert refusals > len(content) / 4


def rewrite(path, change, **options):
    """As another Arrow tool would."""
    table = change(pa.ipc.open_file(path.read_bytes()).read_all())
    with pa.ipc.new_file(str(path), table.schema, options=pa.ipc.IpcWriteOptions(**options)) as file:
        file.write_table(table, max_chunksize=3)


def test_a_copy_by_another_tool_is_no_edit(campaign, cli):
    cli("record c.arrow level=6 response=1")
    widen = lambda table: table.set_column(2, "serial", table["serial"].cast(pa.large_string()))  # noqa: E731
    rewrite(campaign, widen, compression="zstd")
    assert cab.Campaign.load(campaign).table["serial"].to_pylist() == ["007", "008", "009", "010", None]
    assert "nothing to accept" in cli("accept c.arrow").out


def test_a_deliberate_edit_is_refused_until_it_is_accepted(campaign, cli, refused):
    rewrite(campaign, lambda table: table.set_column(0, "level", [[3, 7, 4.25, 5.5]]))
    assert "`cab accept c.arrow`" in refused("submit fit c.arrow")
    assert cab.Campaign.load(campaign, accept_edit=True).rows["level"][2] == 4.25
    assert "the column 'level'" in cli("accept c.arrow").out
    assert cab.Campaign.load(campaign).rows["level"][2] == 4.25


def test_an_edit_that_breaks_the_rules_is_not_accepted(campaign, refused):
    rewrite(campaign, lambda table: table.set_column(1, "response", [[0, 2, 1, 0]]))
    assert "row 2: response = 2" in refused("accept c.arrow")


def test_an_altered_result_is_refused(campaign, cli, refused):
    cli("submit fit c.arrow --out r.arrow --engine inline")
    Path("r.arrow").write_bytes(
        Path("r.arrow").read_bytes().replace(b'"confidence": 0.95', b'"confidence": 0.99')
    )
    assert "digest does not match" in refused("report r.arrow")


@pytest.mark.parametrize("line", ["record c.arrow level=6 response=1", "undo c.arrow"])
def test_save_never_overwrites_another_programs_change(campaign, cli, line):
    mine = cab.Campaign.load(campaign).record(level=2, response=0)
    cli(line)
    theirs = campaign.read_bytes()
    with pytest.raises(InputError, match="changed by another program"):
        mine.save(campaign)
    assert campaign.read_bytes() == theirs
    mine.save(campaign, force=True)
    assert cab.Campaign.load(campaign).rows["level"][-1] == 2


def test_a_campaign_watches_the_file_that_it_was_saved_to(cli):
    first = cab.Campaign.create("spec.toml")
    first.save("c.arrow")
    first.record(level=2, response=0).save("c.arrow")
    first.record(level=3, response=0).save("c.arrow")  # Its own saves are no conflict.
    cli("record c.arrow level=6 response=1")
    with pytest.raises(InputError, match="changed by another program"):
        first.save("./c.arrow")
