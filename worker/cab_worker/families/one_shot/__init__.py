"""One-shot devices: each part responds or not to one level of stimulus, and is destroyed."""

from cab_worker.model.family import Family

FAMILY = Family(
    folder=__name__,
    model="model:OneShot",
    checks="checks:assess",
    checks_without_estimate="checks:assess_without_estimate",
    plots=(
        "plots:sequence",
        "plots:response_curve",
        "plots:convergence",
        "plots:determinant",
        "plots:joint_region",
    ),
    methods={
        "caboum": "methods.caboum:ShotCaboum",
        "neyer": "methods.neyer:Neyer",
        "bayes": "methods.bayes:Bayes",
        "bruceton": "methods.bruceton:Bruceton",
        "langlie": "methods.classical:Langlie",
        "probit": "methods.classical:Probit",
        "demonstrate": "methods.demonstration:demonstration",
        "3pod": "methods.three_pod:ThreePod",
    },
    roles="groups:roles",
    group_plot="plots:response_curve",
    main_figures=("response_curve", "sequence"),
    intervals={
        "recommended": "recommended:recommended",
        "profile": "profile:profile",
        "calibrated": "calibration:calibrated",
    },
    information_needed="recommended:information_needed",
    warm_up=(
        {"model": "one-shot", "prior": {"mu": 0, "sigma": 1}},
        {"level": [-2.0, 2.0, -0.5, 0.5], "response": [0, 1, 1, 0]},
    ),
)
