"""What the user should know when a likelihood has more than one plain maximum."""

from collections.abc import Iterator

from cab_shared.notice import Notice
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.model.interface import Model
from cab_worker.model.solver import CLOSE_RIVAL, Status


def maxima_cautions(fit: Fit[Model]) -> Iterator[Notice]:
    if not fit.confirmed:
        yield Notice(
            "maximum_unconfirmed",
            "The search ran out before it saw its best maximum a second time, so a higher one may exist. "
            "Raise `max_evaluations` under [search], compare other seeds, or try a simpler model.",
        )
    if fit.maxima[0].status == Status.LIMIT:
        yield Notice(
            "no_interior_maximum",
            "The likelihood has no interior maximum: without the limits on its shapes it would rise further, "
            "or without end. This estimate rests on such a limit; try a simpler law.",
        )
    if ridges := [m for m in fit.set_aside if m.status == Status.NOT_IDENTIFIED]:
        yield Notice(
            "higher_ridge",
            f"The log-likelihood reaches {ridges[0].log_likelihood:.6g} on a ridge or a slope with no single "
            "maximum, so this estimate is only a local one. The law may have more parameters than the "
            "tests can determine: try a simpler one.",
        )
    if spikes := [m for m in fit.set_aside if m.status != Status.NOT_IDENTIFIED]:
        yield Notice(
            "spike_set_aside",
            f"The log-likelihood reaches {spikes[0].log_likelihood:.6g} on a spike, where a term "
            "closes on a few failures or a shape rests on its limit. Spikes were set aside, and the "
            "estimate is the best of the other maxima.",
        )
    if close := [m for m in fit.maxima[1:] if fit.log_likelihood - m.log_likelihood < CLOSE_RIVAL]:
        yield Notice(
            "rival_maxima",
            f"The likelihood has {len(close) + 1} maxima that the tests cannot tell apart (see `optima`). "
            "Standard errors and Wald intervals describe the best one only: add tests, or try a simpler law.",
        )
