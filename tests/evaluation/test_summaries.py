import numpy as np
import pytest

from cab_shared.request import Request
from cab_shared.spec.search import SearchSettings
from cab_worker.engine import InlineEngine, Watcher
from cab_worker.evaluation import matching
from cab_worker.evaluation.blocks import replicate
from cab_worker.evaluation.summaries import Accuracy, Coverage, Mean, Median
from cab_worker.run import Run


def test_merged_means_keep_their_digits_and_leave_out_what_is_missing():
    parts = [[1e9 + 1, 1e9 + 2], [np.nan], [1e9 + 6, np.nan]]
    mean = sum((Mean.of(np.array(part)) for part in parts[1:]), Mean.of(np.array(parts[0])))
    assert (mean.count, mean.value) == (3, 1e9 + 3)
    assert mean.error == pytest.approx((7 / 3) ** 0.5)


def test_a_median_stays_small_and_knows_its_error():
    values = np.exp(np.random.default_rng(0).normal(size=(10, 40_000)))
    median = sum(map(Median.of, values[1:]), Median.of(values[0]))
    assert median.value == pytest.approx(np.median(values), rel=5e-4)
    assert median.error == pytest.approx((np.pi / 2 / values.size) ** 0.5, rel=0.2)
    assert len(median.bins) < 10_000
    assert Median.of(np.array([1, np.inf, np.inf, np.nan])).value == np.inf


def test_accuracy_and_coverage_by_hand():
    figures = Accuracy.of(np.array([[1.0], [5], [np.nan]]), np.array([2.0])).figures(0)
    expected = {
        "mean_relative_error": 1,
        "mean_relative_error_se": 0.5,
        "bias": 1,
        "bias_se": 2,
        "rmse": 5**0.5,
    }
    assert figures == pytest.approx({**expected, "rmse_se": 2 / 5**0.5})
    ends = np.array([[[0, 3]], [[3, 4]], [[1, np.inf]], [[np.nan, np.nan]]])
    figures = Coverage.of(ends, np.array([2.0])).figures(0)
    assert [figures[key] for key in ("coverage", "median_width", "unbounded")] == pytest.approx(
        [2 / 3, 3, 1 / 3], rel=1e-3
    )


def test_an_error_smaller_by_a_fifth_saves_a_third_of_the_tests():
    ladder, numbers = [20, 30, 40, 50], np.arange(4000)
    errors = np.abs(np.random.default_rng(0).normal(size=(4000, 1, 1))) / np.sqrt(ladder)[:, None]

    def matched(own):
        curves = (matching.ErrorCurve.of(each, numbers) for each in (own, errors))
        return matching.tests_to_match(*curves, ladder, 50, 0)

    assert matched(0.8 * errors) == pytest.approx((32, 0), abs=1e-9)
    assert np.isnan(matched(1.1 * errors)[0])
    # Unpaired, each mean is known to 0.755/sqrt(4000), and the length to twice that of their ratio.
    assert matched(0.8 * errors[::-1][np.argsort(np.sin(numbers))])[1] == pytest.approx(
        32 * 2 * 0.0169, rel=0.35
    )
    few_estimates = np.where(
        (numbers % 3 == 0)[:, None, None] & (np.array(ladder) < 40)[:, None], np.nan, errors / 9
    )
    assert matched(few_estimates)[0] == 40


class Interrupter(Watcher):
    def __init__(self, saved=None):
        self.saved, self.resumed, self.steps = saved, saved is not None, []

    def restore(self, stage, branch=()):
        return self.saved

    def advance(self, progress, state):
        self.saved = state
        self.steps.append(progress.done)
        if not self.resumed and len(self.steps) == 2:
            raise InterruptedError


def seeds_of(shared, block):
    return {"seeds": tuple(block.seeds)}


def test_blocks_resume_from_a_checkpoint_and_their_size_changes_no_seed():
    def run(watcher, size):
        return replicate(
            Run(Request(job="evaluate"), SearchSettings(), InlineEngine(watcher)),
            "",
            seeds_of,
            None,
            10,
            size,
        )

    first = Interrupter()
    with pytest.raises(InterruptedError):
        run(first, 3)
    second = Interrupter(first.saved)
    resumed = run(second, 3)
    assert (first.steps, second.steps) == ([3, 6], [9, 10])
    assert resumed == run(None, 4)
    assert len(set(resumed["seeds"])) == 10
