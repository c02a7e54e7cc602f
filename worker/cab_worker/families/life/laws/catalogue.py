"""The life laws. A new one is an entry here, and a line of its parameters' names in the spec's LAWS."""

from cab_worker.families.life.laws.gamma import Gamma
from cab_worker.families.life.laws.law import (
    CAPPED_SHAPE,
    EARLY_SHAPE,
    LIFE,
    LOG_LIFE,
    RATE,
    SHAPE,
    THRESHOLD,
    WEAR_SHAPE,
    Law,
    Term,
)
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.laws.normal import NormalLife
from cab_worker.families.life.laws.weibull_sum import WeibullSum
from cab_worker.stats.distributions import Logistic, Normal, SmallestExtreme

WEIBULL = LocationScale(SmallestExtreme(), (LIFE, SHAPE))

LAWS: dict[str, Law] = {
    "exponential": LocationScale(WEIBULL.standard, (RATE,)),
    "weibull": WEIBULL,
    "lognormal": LocationScale(Normal(), (LOG_LIFE, SHAPE), shape_sign=-1),
    "loglogistic": LocationScale(Logistic(), (LOG_LIFE, SHAPE), shape_sign=-1),
    "normal": NormalLife(),
    "gamma": Gamma(),
    "weibull3": WeibullSum((LIFE, WEAR_SHAPE, THRESHOLD), (Term(0, 1, 2),)),
    "bi-weibull": WeibullSum((LIFE, CAPPED_SHAPE, LIFE, CAPPED_SHAPE), (Term(0, 1), Term(2, 3))),
    "bertholon": WeibullSum((LIFE, LIFE, WEAR_SHAPE, THRESHOLD), (Term(0), Term(1, 2, 3))),
    "bathtub": WeibullSum(
        (LIFE, EARLY_SHAPE, LIFE, THRESHOLD, LIFE, WEAR_SHAPE, THRESHOLD),
        (Term(0, 1), Term(2, threshold=3), Term(4, 5, 6)),
    ),
}
