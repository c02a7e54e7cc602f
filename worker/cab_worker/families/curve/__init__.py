"""Response curves: a formula of the test conditions, observed with Gaussian noise."""

from cab_worker.model.family import CRITERION_PLOTS, Family

FAMILY = Family(
    folder=__name__,
    model="model:Curve",
    checks="checks:assess",
    plots=("plots:surface", "plots:sections", "plots:residuals", CRITERION_PLOTS),
    roles="groups:roles",
    group_plot="plots:sections",
    main_figures=("fit.",),
    intervals={"recommended": "recommended:recommended"},
)
