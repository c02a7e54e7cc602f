"""Reliability growth: repairable systems that fail, are repaired and redesigned, and age all the while."""

from cab_worker.model.family import Family

FAMILY = Family(
    folder=__name__,
    model="model:Growth",
    checks="checks:assess",
    plots=("plots:failures", "plots:history", "plots:mission"),
    roles="groups:roles",
    group_plot="plots:failures",
    score="jobs.fit:score",
    main_figures=("history", "cumulative_failures"),
    intervals={"recommended": "recommended:recommended"},
    # Its unit of planning is a whole programme, and one of its laws has no likelihood.
    jobs={"fit": "jobs.fit:fit_job", "plan": "jobs.plan:plan_job", "evaluate": "jobs.evaluate:evaluate_job"},
)
