"""Temperatures that seem to be in another unit than their factor's, anywhere in the table or the spec."""

from collections.abc import Iterator

import numpy as np

from cab_shared.notice import Notice
from cab_shared.spec.life import LifeSpec
from cab_shared.spec.stress import Stress
from cab_worker.arrays import Floats
from cab_worker.stats.observations import Tests

_LOWEST_LIKELY_KELVIN = 230  # few tests in Celsius have every temperature above this
_HIGHEST_LIKELY_CELSIUS = 200
_FAR_HOTTER = 50  # than every test
_WIDE_GAP = 150  # between two neighbouring temperatures of one table
_ROOM_CELSIUS = (15, 30)  # a frost in Fahrenheit
_FIRST_ROWS = 1000
_UNITS = {"C": "celsius", "K": "kelvin", "F": "fahrenheit"}
_TABLE, _SPANS, _IN_USE = "the table", ("`range`", "`levels`"), ("`reference`", "[[predict]]")

Places = dict[str, Floats]  # a factor's distinct values, in order, by where they are written


def temperature_cautions(spec: LifeSpec, tests: Tests) -> Iterator[Notice]:
    for factor in (factor for factor in spec.factor if factor.law == "arrhenius"):
        places, read = _places(spec, factor, tests), factor.unit or "C"
        for unit, rule in (("C", _like_celsius), ("K", _like_kelvin), ("F", _like_fahrenheit)):
            suspects = {place: values for place, values in rule(factor, places).items() if len(values)}
            if suspects and unit != read:
                yield Notice(f"looks_like_{_UNITS[unit]}", _message(factor, unit, suspects))


def _places(spec: LifeSpec, factor: Stress, tests: Tests) -> Places:
    name = factor.column
    # A row whose profile sets the factor holds the reference.
    stepped = [code for code, profile in enumerate(spec.profile) if name in profile.columns]
    table = tests[name][~np.isin(tests["profile"], stepped)] if stepped else tests[name]
    written = {
        "`reference`": [factor.reference],
        "`range`": factor.range or (),
        "`levels`": factor.levels or (),
        "[[predict]]": [asked.conditions.get(name) for asked in spec.predict],
        "[[profile]]": [step.get(name) for profile in spec.profile for step in profile.steps],
        "[[plan.given]]": [test.get(name) for test in spec.plan.given],
    }
    places = {_TABLE: table} | {
        place: np.array([value for value in values if value is not None], dtype=float)
        for place, values in written.items()
    }
    return {place: _telling(values) for place, values in places.items() if len(values)}


def _telling(values: Floats) -> Floats:
    """The distinct values, in order. Of a long column, a few will do if no rule draws a line through it."""
    first, low, high = values[:_FIRST_ROWS], values.min(), values.max()
    undivided = high < _HIGHEST_LIKELY_CELSIUS or low >= max(_HIGHEST_LIKELY_CELSIUS, high - _WIDE_GAP)
    return np.unique(np.append(first, [low, high]) if undivided and not _round_in_celsius(first) else values)


def _round_in_celsius(fahrenheit: Floats) -> bool:
    return not ((fahrenheit[:_FIRST_ROWS] - 32) % 9).any() and not ((fahrenheit - 32) % 9).any()


def _like_celsius(factor: Stress, places: Places) -> Places:
    if factor.unit == "K":
        return {place: values[values < _HIGHEST_LIKELY_CELSIUS] for place, values in places.items()}
    low, high = _ROOM_CELSIUS
    return {place: v[(v >= low) & (v <= high)] for place, v in places.items() if place in _IN_USE}


def _like_kelvin(factor: Stress, places: Places) -> Places:
    """A `unit` vouches for the temperatures of the tests, but not for one that is far above them all."""
    tested = {place: values for place, values in places.items() if place not in _IN_USE}
    suspects = {}
    for place, values in places.items():
        fallback = np.concatenate([[], *tested.values()]) if place in _IN_USE else values[:0]
        others = places.get(_TABLE, fallback)
        if place != _TABLE and len(others):
            high = values > max(others.max() + _FAR_HOTTER, _LOWEST_LIKELY_KELVIN)
            suspects[place] = values[high & (high.all() or place not in _SPANS)]
        elif factor.unit is None and values[0] > _LOWEST_LIKELY_KELVIN:
            suspects[place] = values
        elif factor.unit is None and place not in _SPANS:
            leaps = (np.diff(values, prepend=values[0]) > _WIDE_GAP) & (values > _LOWEST_LIKELY_KELVIN)
            suspects[place] = values[np.cumsum(leaps) > 0]
    return suspects


def _like_fahrenheit(factor: Stress, places: Places) -> Places:
    """Three values or more that are all round in Celsius, and not as they stand: 77, 185 and 257."""
    for chosen in (places, *({place: values} for place, values in places.items())):
        if factor.unit is None and all(map(_round_in_celsius, chosen.values())):
            values = np.unique(np.concatenate(list(chosen.values())))
            if len(values) > 2 and (values % 5).any():
                return chosen
    return {}


def _message(factor: Stress, unit: str, suspects: Places) -> str:
    def words(symbol: str) -> str:
        return _UNITS[symbol] if symbol == "K" else _UNITS[symbol].title()

    def span(values: Floats) -> str:
        return f"{values[0]:g} to {values[-1]:g}" if len(values) > 1 else f"{values[0]:g}"

    listed = "; ".join(f"{span(values)} in {place}" for place, values in suspects.items())
    silence = ' If the tests were that hot in Celsius, say so with unit = "C".' if unit == "K" else ""
    return (
        f"{factor.column} is read as {words(factor.unit or 'C')}, but some values look like {words(unit)} "
        f'({listed}). Write them all in one unit, and name it in the [[factor]]: unit = "{unit}" for '
        f"{words(unit)}.{silence if factor.unit is None else ''}"
    )
