"""How much of the paper's experiment to run."""

from dataclasses import dataclass

from benchmarks.paper._models import MODELS


@dataclass(frozen=True)
class Plan:
    """For one population and model class: the samples, and the models in each pool.

    `default_models` is the size of the pool under the default split scheme, which
    is built for the first `default_samples` samples.
    """

    samples: int
    models: int
    default_samples: int = 0
    default_models: int = 0


@dataclass(frozen=True)
class Size:
    """A plan for each model class, and the searches simulated on each pool.

    The stand-ins have plans of their own, since only Adult can be held against the
    paper. Searches at the smaller γ are ten times as long, so there are fewer.
    `real_seeds` is the number of times that each search on a whole data set is made.
    """

    adult: dict[str, Plan]
    stand_ins: dict[str, Plan]
    searches: int
    long_searches: int
    real_seeds: int


_FULL = {
    model: Plan(45, 5_000) if model.startswith("FL-") else Plan(45, 5_000, 45, 200)
    for model in MODELS
}

SIZES = {
    "tiny": Size(
        adult={
            "LR": Plan(2, 12, 2, 8),
            "RF": Plan(2, 6, 2, 4),
            "FL-LR": Plan(1, 2),
        },
        stand_ins={},
        searches=10,
        long_searches=2,
        real_seeds=0,
    ),
    "default": Size(
        adult={
            "LR": Plan(45, 500, 20, 60),
            "RF": Plan(24, 300, 20, 60),
            "GBT": Plan(16, 30, 6, 30),
            "FL-LR": Plan(16, 50),
            "FL-RF": Plan(10, 50),
            "FL-GBT": Plan(16, 5),
        },
        stand_ins={
            "LR": Plan(8, 500, 8, 60),
            "RF": Plan(8, 300, 8, 60),
            "GBT": Plan(4, 30, 4, 30),
            "FL-LR": Plan(4, 30),
            "FL-RF": Plan(4, 30),
            "FL-GBT": Plan(2, 5),
        },
        searches=200,
        long_searches=20,
        real_seeds=3,
    ),
    "full": Size(
        adult=_FULL, stand_ins=_FULL, searches=5_000, long_searches=500, real_seeds=20
    ),
}
