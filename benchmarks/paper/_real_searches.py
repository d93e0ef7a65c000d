"""Searches by `LDASearchCV` itself on whole data sets, the same draws under each rule.

The pools come from samples of 3,000 rows. A lender has more, and a larger audit set
narrows the audited rule's margins.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.stats import loguniform
from sklearn.utils import Bunch

from benchmarks.markdown import mean_and_error
from benchmarks.paper._trials import GAMMA
from benchmarks.public_data import load_acs
from ldasearch import GapPenalizedClassifier, LDASearchCV
from ldasearch.datasets import load_adult

RULES = ("anytime", "audited")
PROCEDURES = ("subsamples", "penalty")


def whole_data_sets(folder: Path | None) -> dict[str, tuple[Bunch, str]]:
    """Return each data set with the attribute to search on; ACS needs `folder`."""
    tasks = {"Adult, sex": (load_adult(), "sex")}
    if folder is not None:
        tasks["ACS, race"] = load_acs(folder), "race"
    return tasks


def run_real_searches(
    tasks: dict[str, tuple[Bunch, str]], n_seeds: int, gamma: float = GAMMA
) -> Iterator[dict[str, Any]]:
    """Yield what the certificate says, for each task, procedure, seed and rule."""
    for task, (data, attribute) in tasks.items():
        groups = data.sensitive_features[attribute]
        for procedure in PROCEDURES:
            for seed in range(n_seeds):
                for rule in RULES:
                    search = _search(procedure, rule=rule, gamma=gamma)
                    search.set_params(random_state=seed)
                    search.fit(data.data, data.target, sensitive_features=groups)
                    certificate = search.certificate_
                    yield {
                        "data": task,
                        "procedure": procedure,
                        "seed": seed,
                        "rule": rule,
                        "certified": certificate.certified,
                        "models": certificate.n_accepted,
                        "measured": certificate.disparity,
                        "audited": certificate.audit.disparity,
                    }


def real_searches_table(searches: list[dict[str, Any]]) -> pd.DataFrame:
    """Accepted models at the stop under each rule, and the audited winner's gap."""
    rows = {}
    for key, cell in pd.DataFrame(searches).groupby(["data", "procedure"], sort=False):
        models = cell.pivot(index="seed", columns="rule", values="models")
        audited = cell[cell["rule"] == "audited"]
        ratios = models["audited"] / models["anytime"]
        ratio = models["audited"].sum() / models["anytime"].sum()
        rows[key] = {
            "certified": f"{cell['certified'].sum()} of {len(cell)}",
            "measured gap": mean_and_error(audited["measured"]),
            "audited gap": mean_and_error(audited["audited"]),
            **{f"models: {rule}": mean_and_error(models[rule], 0) for rule in RULES},
            "audited ÷ anytime": f"{ratio:.2f}",
            "highest of any seed": f"{ratios.max():.2f}",
        }
    return pd.DataFrame(rows).T.rename_axis(["data", "procedure"])


def _search(procedure: str, **options: Any) -> LDASearchCV:
    # Here, so that the pools can be run on a machine where LightGBM does not load.
    from lightgbm import LGBMClassifier

    model = LGBMClassifier(n_estimators=40, learning_rate=0.2, n_jobs=1, verbose=-1)
    if procedure == "subsamples":
        return LDASearchCV(model, **options)
    return LDASearchCV(
        GapPenalizedClassifier(model),
        {"penalty": loguniform(0.02, 1)},
        selection_rate="baseline",
        **options,
    )
