"""Why some shots admit no estimate, in the user's own levels."""

from cab_shared.errors import NoAnswerError
from cab_shared.spec.one_shot import OneShotSpec
from cab_worker.families.one_shot.shots import Shots
from cab_worker.stats.observations import Tests


def refusal(spec: OneShotSpec, tests: Tests, shots: Shots) -> NoAnswerError:
    levels, responded = tests["level"], tests["response"] == 1
    if not len(levels):
        where = " above level 0" if spec.log_law else ""
        return NoAnswerError(f"there is no test yet{where}; add some with `cab record`", "no_tests")
    rising = spec.direction == "increasing"
    if responded.all() or not responded.any():
        outcome = "a response" if responded.any() else "no response"
        further = "lower" if responded.any() == rising else "higher"
        return NoAnswerError(
            f"no overlap: every test gave {outcome}, from level {levels.min():.10g} to {levels.max():.10g}, "
            f"so neither mu nor sigma can be estimated; test at {further} levels",
            "no_overlap",
        )
    response, failure = levels[responded], levels[~responded]
    edges = (failure.max(), response.min()) if rising else (failure.min(), response.max())
    if "mu" in spec.fixed:
        return NoAnswerError(
            f"with mu fixed at {spec.fixed['mu']:g} these tests do not determine sigma: that needs an "
            f"outcome on the wrong side of the median, and a trend that is {spec.direction}; "
            "test more, or free mu",
            "no_overlap",
        )
    if shots.overlap[0]:
        counts = tests["count"]
        means = [(levels * counts)[kind].sum() / counts[kind].sum() for kind in (responded, ~responded)]
        return NoAnswerError(
            f"the trend is flat or reversed: responses do not become more frequent as the level "
            f"{'rises' if rising else 'falls'} (their mean level is {means[0]:.6g}, against {means[1]:.6g} "
            f'for non-responses), so sigma has no estimate; check direction = "{spec.direction}" and the '
            "coding of `response`, or test over a wider range",
            "reversed_trend",
        )
    needed = f"sigma has no estimate until a non-response lies {'above' if rising else 'below'} a response"
    if shots.gap[0] <= 0:
        return NoAnswerError(
            f"the outcomes overlap at one level only, {edges[0]:.10g} (a point overlap: the gap is 0); "
            f"{needed}; test just either side of that level",
            "point_overlap",
        )
    return NoAnswerError(
        f"no overlap: non-responses end at level {edges[0]:.10g} and responses begin at {edges[1]:.10g}, "
        f"a gap of {abs(edges[1] - edges[0]):.6g}; {needed}; test in and around the gap",
        "no_overlap",
    )
