"""A family that the product has never heard of: counts of defects, Poisson with ln mean = a + b dose."""

from cab_worker.model.family import CRITERION_PLOTS, Family

FAMILY = Family(folder=__name__, model="model:Defects", checks="model:assess", plots=(CRITERION_PLOTS,))
