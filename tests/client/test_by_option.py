"""`cab fit --by`."""

import json
from pathlib import Path

SHOTS = "Lot No,Volts,Fired\n" + "".join(
    f"{lot},{level + shift},{fired}\n"
    for lot, shift in (("1.10", 0), ("1.1", 2))
    for level, fired in zip([1, 2, 3, 4] * 2, [0, 0, 1, 1, 0, 1, 0, 1], strict=True)
)
FIT = "fit shots.csv --set columns.level=Volts --set replicates=50 --by"


def test_groups_keep_their_names_and_their_order(cli):
    Path("shots.csv").write_text(SHOTS)
    result = json.loads(cli(f"{FIT} 'Lot No' --json").out)
    assert list(result["groups"]) == ["1.10", "1.1"]
    assert round(result["comparison"]["location"]["contrasts"][0]["estimate"], 6) == 2


def test_the_heading_of_the_outcome_is_refused(refused):
    Path("shots.csv").write_text(SHOTS)
    assert "as an outcome" in refused(f"{FIT} Fired")
