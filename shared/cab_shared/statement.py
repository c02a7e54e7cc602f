"""A bound in words, to the digits that it deserves, and never rounded to the user's favour."""

import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

from cab_shared.phrase import Phrase

_DIGITS, _MOST_DIGITS = 3, 12
_ROUNDINGS = {-1: ROUND_FLOOR, 0: ROUND_HALF_EVEN, 1: ROUND_CEILING}
_STEPS = 10  # of the last digit, at least, between a value and its nearest neighbour


def figure(value: float, phrase: Phrase, side: int = 0, neighbours: Iterable[float | None] = ()) -> str:
    """A value with its unit, rounded towards `side`, and told apart from its `neighbours`."""
    if phrase.whole and value == round(value):
        return f"{value:,.0f}"
    scale = 100 if phrase.share else 1
    # Digits past the twelfth are those of the root finder, and must not tip a round value over.
    exact = Decimal(f"{scale * value:.{_MOST_DIGITS + 2 * phrase.share}g}")
    if not exact or (phrase.share and exact == 100):
        text = f"{exact:.0f}" if side >= 0 or not exact else "99.9999999999"
    else:
        gaps = [abs(scale * (other - value)) / _STEPS for other in neighbours if other is not None]
        gaps += [(100 - float(exact)) / _STEPS] if phrase.share else []
        places = [math.floor(math.log10(gap)) for gap in gaps if 1e-9 * abs(float(exact)) < gap < math.inf]
        places += [math.floor(math.log10(gaps[-1]))] if phrase.share else []
        place = max(min([exact.adjusted() - _DIGITS + 1, *places]), exact.adjusted() - _MOST_DIGITS)
        nearest = exact.quantize(Decimal(1).scaleb(place))
        is_round = abs(nearest - exact) < Decimal(1).scaleb(place - 5)
        shown = nearest if is_round else exact.quantize(Decimal(1).scaleb(place), _ROUNDINGS[side])
        text = f"{shown:f}" if -5 < shown.adjusted() < 9 else f"{shown:e}"
    return f"{text}%" if phrase.share else f"{text} {phrase.unit}".rstrip()


def limits(value: float | None, phrase: Phrase, side: int) -> bool:
    """Whether that end of an interval says anything."""
    if value is None or not math.isfinite(value):
        return False
    return not (phrase.share and value == (side > 0)) and not (value == 0 and phrase.side and side < 0)


def bound(value: float, phrase: Phrase, side: int, neighbours: Iterable[float | None] = ()) -> str:
    return f"{'at least' if side < 0 else 'at most'} {figure(value, phrase, side, neighbours)}"
