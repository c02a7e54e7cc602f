"""However many cores an engine has, or gains and loses, blocks are merged in the same tree."""

import random
from dataclasses import dataclass
from itertools import chain
from operator import length_hint

import pytest

from cab_shared.request import Request
from cab_shared.spec.search import SearchSettings
from cab_worker.engine import InlineEngine, Watcher
from cab_worker.evaluation.blocks import Spans, replicate
from cab_worker.run import Run


@dataclass(frozen=True)
class Sum:
    """Shows its brackets, on which the last bits of a real sum depend."""

    text: str

    def __add__(self, other):
        return Sum(f"({self.text} {other.text})")


class Pretender(InlineEngine):
    def __init__(self, count_cores, watcher):
        super().__init__(watcher)
        self._count_cores = count_cores

    @property
    def cores(self):
        return self._count_cores()


class Recorder(Watcher):
    def __init__(self, restored=None):
        self._restored, self.states = restored, []

    def restore(self, stage, branch=()):
        return self._restored

    def advance(self, progress, state):
        self.states.append(state)


def tree(total, count_cores, watcher=None):
    run = Run(Request(job="evaluate"), SearchSettings(), Pretender(count_cores, watcher))
    return replicate(run, "", lambda _, block: {0: Sum(str(block.numbers.start))}, None, total, 1)[0].text


def test_blocks_merge_in_pairs_up_to_eights_and_then_in_order():
    eights = ["((({} {}) ({} {})) (({} {}) ({} {})))".format(*range(n, n + 8)) for n in (0, 8, 16)]
    assert tree(27, lambda: 1) == "(((({} {}) {}) (24 25)) 26)".format(*eights)


@pytest.mark.parametrize("total", [1, 1029, 6007])
def test_the_tree_owes_nothing_to_the_cores_or_to_a_restart(total):
    expected, draw, first = tree(total, lambda: 1), random.Random(total), Recorder()
    assert tree(total, lambda: 512, first) == expected
    assert tree(total, lambda: draw.choice([1, 128, 300, 512])) == expected
    for state in draw.choices(first.states, k=3):
        assert tree(total, lambda: 256, Recorder(state)) == expected


@pytest.mark.parametrize(
    ("cores", "total", "longest"),
    [(1, 99, 1), (100, 9999, 1), (128, 9999, 2), (1000, 9999, 8), (1000, 2999, 2), (1000, 999, 1)],
)
def test_tasks_grow_with_the_farm_while_every_core_still_gets_one(cores, total, longest):
    blocks = range(3, total)
    spans = Spans(blocks, lambda: cores)
    assert length_hint(spans) == len(blocks)
    spans = list(spans)
    assert list(chain(*spans)) == list(blocks)
    assert max(map(len, spans)) == longest
