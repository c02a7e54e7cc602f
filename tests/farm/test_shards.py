"""Rows in shards, and threads: the same sums and the same bits, whoever computes them."""

import threading
import time
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest

import cab
from cab_shared.request import Request
from cab_shared.spec.search import SearchSettings
from cab_worker import threads
from cab_worker.engine import InlineEngine
from cab_worker.families.life.censoring import FAILED, INTERVAL, RIGHT
from cab_worker.farm.placement import Placements, in_order, run_portion
from cab_worker.numerics.matrices import products
from cab_worker.run import Run
from cab_worker.shards import SHARD_ROWS, SHARDED_ROWS, THREADED_ROWS, by_shard, cuts
from cab_worker.threads import Threads, stop_if_unwanted
from tests.farm.farms import Numbers, answer, field_data
from tests.life.studies import model_of


@pytest.fixture
def cores(monkeypatch):
    def pretend(count, idle=None):
        monkeypatch.setattr(threads, "usable_cores", lambda: count)
        monkeypatch.setattr(threads, "idle_cores", lambda: count - 1 if idle is None else idle)

    return pretend


@pytest.mark.parametrize("rows", [0, 1, SHARD_ROWS, 3 * SHARD_ROWS // 2 + 1, 1_000_003])
def test_cuts_hold_each_row_once_in_shards_of_about_one_size(rows):
    parts = [np.arange(rows)[cut] for cut in cuts(rows)]
    assert np.array_equal(np.concatenate(parts), np.arange(rows))
    assert max(map(len, parts)) <= min(1.5 * SHARD_ROWS, min(map(len, parts)) + 1)
    assert np.array_equal(by_shard(lambda cut: [np.arange(rows)[None, cut]], rows)[0], [np.arange(rows)])


@pytest.mark.parametrize(("left", "right"), [((1, 1), (1, 1)), ((3, 7), (1, 6)), ((2, 4), (2, 0))])
@pytest.mark.parametrize("length", [5, 4096, 10_007])
def test_products_in_pieces_are_the_matrix_product(left, right, length):
    left, right = (np.random.default_rng(0).random((*shape, length)) for shape in (left, right))
    assert products(left, right) == pytest.approx(left @ right.mT, rel=1e-12)


@pytest.mark.parametrize(
    ("law", "link"), [("lognormal", "acceleration"), ("bathtub", "acceleration"), ("weibull3", "cox")]
)
def test_a_sum_over_shards_is_that_of_small_tables(law, link):
    """With intervals and late entries. A small table is not sharded."""
    campaign = field_data(law, SHARDED_ROWS)
    model, tests, truth = model_of(campaign.given_spec | {"link": link}, campaign.table)
    row, times = np.arange(SHARDED_ROWS), tests["time"]
    spanned = (row % 9 == 0) & (tests["status"] == FAILED)
    tests |= {"status": np.where(spanned, INTERVAL, tests["status"]), "entry": (row % 7 == 0) * times / 3}
    tests["time_upper"] = np.where(spanned, 1.2 * times, np.nan)
    if law == "weibull3":
        truth[2] = 0  # under the other link, the threshold must still come before the first failure
    points, likelihood = truth - np.linspace(0, 0.02, 3)[:, None], model.likelihood(tests)
    assert [group.status for group in likelihood.groups] == [FAILED, INTERVAL, RIGHT, RIGHT]
    blocks = (block for group in likelihood.groups for block in group.blocks(THREADED_ROWS - 1))
    parts = [replace(likelihood, groups=(block,)).derivatives(points) for block in blocks]
    expected = [np.sum(each, axis=0) for each in zip(*parts, strict=True)]
    for found, summed in zip(likelihood.derivatives(points), expected, strict=True):
        assert found == pytest.approx(summed, rel=1e-9, abs=1e-6)
    assert likelihood.value(points) == pytest.approx(expected[0], rel=1e-12)


@pytest.mark.parametrize(
    ("law", "rows", "intervals"),
    [("bi-weibull", SHARDED_ROWS, ["wald"]), (["weibull", "lognormal"], 2 * THREADED_ROWS, ["profile"])],
)
def test_a_fit_has_the_same_bits_on_any_number_of_threads(cores, law, rows, intervals):
    campaign, answers = field_data(law, rows, intervals=intervals), []
    for count in (1, 3):
        cores(count)
        answers.append(answer(cab.fit(campaign, engine="inline").to_dict()))
    assert answers[0] == answers[1]
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("cab-")]


@pytest.mark.parametrize("way", ["share", "map"])
def test_threads_run_side_by_side_in_the_callers_error_state(cores, way):
    def meet(number):
        both.wait(30)
        return number, np.geterr()["over"]

    cores(2)
    both, own = threading.Barrier(2), Threads()
    with np.errstate(over="ignore"):
        values = own.share(meet, range(4)) if way == "share" else list(own.map(meet, range(4), 2))
    own.close()
    assert values == [(number, "ignore") for number in range(4)]


@pytest.mark.parametrize(("usable", "idle", "free"), [(4, 9, 4), (4, 1, 2), (4, 0, 1), (64, 63, 8)])
def test_threads_leave_busy_cores_alone(cores, usable, idle, free):
    cores(usable, idle)
    assert Threads().free == free


def test_an_error_on_one_thread_stops_the_others():
    def work(number):
        both.wait(30)
        if number == 0:
            raise ZeroDivisionError
        with pytest.raises(CancelledError):  # noqa: PT012 (it must come within the loop)
            for _ in range(3000):
                time.sleep(0.01)
                stop_if_unwanted()
        stopped.append(number)

    both, stopped = threading.Barrier(2), []
    with pytest.raises(ZeroDivisionError):
        list(Threads().map(work, range(2), 2))
    assert stopped == [1]


def test_a_table_is_stored_once_in_portions_and_again_only_for_more_cores():
    def store(shards):
        stored.append(shards)
        return shards

    stored, table = [], (Numbers(0, 9 * SHARD_ROWS), Numbers(-10, 0))
    placements = Placements(store)
    assert not placements.portions(table, 2)  # many a table is read only once
    for cores, count, so_far in ((2, 2, 2), (2, 2, 2), (1, 2, 2), (3, 3, 5), (1000, 5, 10)):
        portions = placements.portions(table, cores)
        assert (len(portions), len(stored)) == (count, so_far)
        shards = in_order([run_portion(portion, lambda shard: shard) for portion in portions])
        assert shards == [*table[0].shards(), table[1]]
    assert not [portion for _ in range(3) for portion in placements.portions(table[1:], 2)]


def test_a_branch_draws_what_it_would_alone_and_the_trunk_never_draws_that_again():
    def run():
        return Run(Request(job="fit", seed=4), SearchSettings(), InlineEngine())

    def draws(run, count):
        return [run.seed("fit").generate_state(1)[0] for _ in range(count)]

    alone, trunk = draws(run(), 3), run()
    assert trunk.branches(lambda branch, place: draws(branch, 2 - place), "ab") == [alone[:2], alone[:1]]
    assert draws(trunk, 1) == alone[2:]
