"""One-shot devices: each part responds or not to one level of stimulus, and is destroyed."""

from cab_worker.model.family import Family

FAMILY = Family(
    folder=__name__,
    model="parts:model",
    checks="parts:assess",
    checks_without_estimate="parts:assess_without_estimate",
    plots=(
        "parts:sequence",
        "parts:response_curve",
        "parts:factor_effects",
        "parts:convergence",
        "parts:determinant",
        "parts:joint_region",
    ),
    methods={
        "caboum": "parts:caboum",
        "neyer": "parts:neyer",
        "bayes": "parts:bayes",
        "bruceton": "parts:bruceton",
        "langlie": "parts:langlie",
        "probit": "parts:probit",
        "demonstrate": "methods.demonstration:demonstration",
        "3pod": "parts:three_pod",
        "optimal": "parts:optimal",
    },
    roles="groups:roles",
    group_plot="parts:response_curve",
    main_figures=("response_curve", "sequence"),
    intervals={
        "recommended": "parts:recommended",
        "profile": "parts:profile",
        "calibrated": "calibration:calibrated",
    },
    information_needed="parts:information_needed",
    warm_up=(
        {"model": "one-shot", "prior": {"mu": 0, "sigma": 1}},
        {"level": [-2.0, 2.0, -0.5, 0.5], "response": [0, 1, 1, 0]},
    ),
)
