"""The bench's loop."""

from contextlib import suppress
from pathlib import Path

from cab.bench.form import HELP, Order, Test, ask_test
from cab.bench.planner import Planner, fingerprint
from cab.campaign import Campaign, editing, without_last_record
from cab.terminal import say, tell, warn
from cab.terminal.campaign import assignments, size
from cab.terminal.result import next_conditions, print_running_estimate
from cab_shared.errors import InputError, NoAnswerError

# The running estimate makes these needless. Others are given once a session: they may change what is done.
_ON_UNSHOWN_FIGURES = (
    "few_tests",
    "extrapolation",
    "rests_on_prior",
    "prior_intervals",
    "credible_intervals",
)


class Session:
    def __init__(self, path: Path, planner: Planner) -> None:
        self._path, self._planner = path, planner
        self._campaign = Campaign.load(path)
        # By the campaign that they follow, the tests left of a batch.
        self._queues: dict[bytes, list[Test]] = {}
        self._warned = set(_ON_UNSHOWN_FIGURES)

    def run(self) -> None:
        if not self._campaign.spec.factor:
            raise InputError(
                f"{self._path} has no [[factor]] to set test by test, so there is nothing to propose; "
                "add tests with `cab record`"
            )
        say(f"{self._path}: {self._campaign.spec.model}, {size(self._campaign)}.")
        say(HELP)
        while True:
            proposed, *later = self._propose() or [{}]
            self._show_estimate()
            try:
                self._record(proposed, later)
            except Order as order:
                if str(order) == "quit":
                    say(f"{self._path} has {size(self._campaign)}; run `cab bench` on it again to go on.")
                    return
                if str(order) == "undo":
                    self._undo()

    def _propose(self) -> list[Test]:
        key, warnings = fingerprint(self._campaign), []
        if key not in self._queues:
            plan = self._planner.answer("plan", self._campaign)
            if isinstance(plan, NoAnswerError):
                say("")
                warn(f"no test can be proposed: {plan}. You may still record one of your own choice")
                return []
            self._queues[key], warnings = next_conditions(plan), plan.document["warnings"]
        queue = self._queues[key]
        conditions = ", ".join(f"{name} = {text}" for name, text in queue[0].items())
        say(
            f"\nNext test: {conditions}" + f" (then {len(queue) - 1} more of this batch)" * (len(queue) > 1),
            bold=True,
        )
        for warning in warnings:
            # Any campaign starts with no estimate, and the running estimate says so.
            if warning["code"] not in self._warned and not warning["message"].startswith("No estimate"):
                self._warned.add(warning["code"])
                warn(warning["message"])
        return queue

    def _show_estimate(self) -> None:
        if self._campaign.table.num_rows:
            print_running_estimate(self._planner.answer("fit", self._campaign))

    def _record(self, proposed: Test, later: list[Test]) -> None:
        test = ask_test(self._campaign, proposed, self._anticipate)
        expected = fingerprint(self._campaign)
        try:
            with editing(self._path) as (old, save):
                self._campaign = old.record(**test)
                save(self._campaign)
        except InputError as error:
            pairs = assignments(self._campaign.record(**test).table[-1:])
            raise InputError(f"{error}\nThis test is NOT saved; add it with `cab record`: {pairs}") from None
        say(f"Saved {assignments(self._campaign.table[-1:])}; {size(self._campaign)}.")
        if fingerprint(old) != expected:
            warn(f"{self._path} was changed by another program meanwhile; its changes are kept")
        elif later:
            self._queues[fingerprint(self._campaign)] = later
        self._warn_if_out_of_range()

    def _warn_if_out_of_range(self) -> None:
        for factor in self._campaign.spec.factor:
            value = self._campaign.rows[factor.column][-1]
            if factor.range and (value < factor.range[0] or value > factor.range[1]):
                warn(f"{factor.column} = {value:g} is outside the spec's range; if it is a slip, type `undo`")

    def _anticipate(self, tests: list[Test]) -> None:
        likely = []
        for test in tests:
            with suppress(InputError):
                likely.append(self._campaign.record(**test))
        self._planner.anticipate(likely)

    def _undo(self) -> None:
        try:
            with editing(self._path) as (old, save):
                seen, self._campaign = self._campaign, old
                if fingerprint(old) != fingerprint(seen):
                    raise InputError("another program has changed the campaign, so nothing was taken back")
                new, removed = without_last_record(old, str(self._path))
                if len(removed) > 1:
                    raise InputError("the last record is a whole table; `cab undo` takes it back")
                save(new)
        except InputError as error:
            tell(f"error: {error}")
        else:
            self._campaign = new
            say(f"Took back {assignments(removed)}; {size(new)}.")
