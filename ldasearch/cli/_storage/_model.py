"""The saved model: a plain scikit-learn estimator in skops, and its card in JSON.

No class of ours is stored, so none is tied to the format. The card says how to read
a table for the estimator, and where to cut its scores.
"""

import hashlib
import io
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import sklearn
import skops.io
from numpy.typing import NDArray

from ldasearch._storing import Format
from ldasearch.cli._problem import Feature, Problem
from ldasearch.cli._storage._folder import CARD, ESTIMATOR
from ldasearch.cli._tables import name_key
from ldasearch.cli._wording import InputError, listed, quoted
from ldasearch.models import GapPenalizedClassifier

FORMAT = Format(CARD, 1, error=InputError)
MAX_BYTES = 4_000_000_000

# Beyond what skops trusts by itself, which is scikit-learn's estimators and arrays.
# Some are needed only by the older versions of either library.
TRUSTED = [
    "_loss.CyHalfBinomialLoss",
    "functools.partial",
    "numpy.dtype",
    "sklearn._loss._loss.CyHalfBinomialLoss",
    "sklearn._loss.link.Interval",
    "sklearn._loss.link.LogitLink",
    "sklearn._loss.loss.HalfBinomialLoss",
    "sklearn.compose._column_transformer._RemainderColsList",
    "sklearn.ensemble._hist_gradient_boosting.binning._BinMapper",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
    "sklearn.tree._tree.Tree",
    "sklearn.utils.validation.check_array",
]
_N_PROBES = 20


@dataclass(frozen=True)
class Card:
    features: tuple[Feature, ...]
    # The features that the estimator was trained without; it gets 0 for them.
    masked: tuple[str, ...]
    response: Literal["decision_function", "predict_proba"]
    cutoff: float
    # The unfavourable and the favourable decision.
    labels: tuple[str, str]
    certified: bool
    data_hash: str
    estimator_sha256: str
    sklearn_version: str
    # Made-up rows and their scores, which show whether the estimator still works.
    probes: tuple[tuple[float | None, ...], ...]
    probe_scores: tuple[float, ...]


@dataclass(frozen=True)
class SavedModel:
    card: Card
    estimator: Any

    @property
    def needed(self) -> list[Feature]:
        """The features that a table must have."""
        masked = self.card.masked
        return [f for f in self.card.features if name_key(f.name) not in masked]

    def selects(self, values: Mapping[str, NDArray[np.float64]]) -> NDArray[np.bool_]:
        """Whether each row is selected, given the values of `needed` by name."""
        X = pd.DataFrame(
            {name_key(f.name): values.get(f.name, 0.0) for f in self.card.features}
        )
        return _scores(self.estimator, self.card.response, X) >= self.card.cutoff

    @classmethod
    def load(cls, folder: Path) -> Self:
        for path in (folder / CARD, folder / ESTIMATOR):
            if not path.is_file():
                raise InputError(
                    f"There is no {path.name} in {quoted(folder, 500)}. Give the --out "
                    "folder of a search that has ended, and then the table."
                )
            _check_size(path.stat().st_size)
        card = FORMAT.read((folder / CARD).read_bytes(), Card)
        content = (folder / ESTIMATOR).read_bytes()
        if hashlib.sha256(content).hexdigest() != card.estimator_sha256:
            raise InputError(
                f"{ESTIMATOR} is damaged, or is not the one that {CARD} describes. "
                "Copy both again, or run the search's command again to rewrite them."
            )
        return cls(card, _load_estimator(content, card))


def model_files(search: Any, problem: Problem) -> dict[str, bytes]:
    """The files for the winner of a fitted search."""
    with_cutoff, certificate = search.best_estimator_, search.certificate_
    estimator = with_cutoff.estimator.estimator
    if isinstance(estimator, GapPenalizedClassifier):
        estimator, masked = estimator.estimator_, ()
    else:
        estimator, masked = estimator["model"], estimator["mask"].masked_features_
    content = skops.io.dumps(estimator, compression=zipfile.ZIP_DEFLATED)

    probes = _probes(problem)
    response = with_cutoff.response_method
    card = Card(
        features=problem.features,
        masked=tuple(masked),
        response=response,
        cutoff=with_cutoff.threshold,
        labels=problem.outcome.labels,
        certified=certificate.certified,
        data_hash=certificate.data.hash,
        estimator_sha256=hashlib.sha256(content).hexdigest(),
        sklearn_version=sklearn.__version__,
        probes=tuple(
            tuple(None if np.isnan(value) else value for value in row)
            for row in probes.to_numpy().tolist()
        ),
        probe_scores=tuple(_scores(estimator, response, probes).tolist()),
    )
    return {ESTIMATOR: content, CARD: f"{FORMAT.write(card, 1)}\n".encode()}


def _scores(estimator: Any, response: str, X: pd.DataFrame) -> NDArray[np.float64]:
    scores = getattr(estimator, response)(X)
    return scores[:, 1] if response == "predict_proba" else scores


def _probes(problem: Problem) -> pd.DataFrame:
    """Rows of values drawn for each column apart, so that none is a person's."""
    rng = np.random.default_rng(0)
    columns = {}
    for feature, (key, values) in zip(problem.features, problem.X.items(), strict=True):
        if feature.kind == "category":
            drawn = 1.0 * rng.integers(len(feature.categories), size=_N_PROBES)
        else:
            low, high = np.nanquantile(values, [0.05, 0.95]).tolist()
            drawn = rng.uniform(low, high, size=_N_PROBES)
        columns[key] = np.where(rng.uniform(size=_N_PROBES) < 0.1, np.nan, drawn)
    return pd.DataFrame(columns)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"The model holds more than the limit of {MAX_BYTES:,} bytes.")


def _load_estimator(content: bytes, card: Card) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_size(sum(info.file_size for info in archive.infolist()))
        if strange := set(skops.io.get_untrusted_types(data=content)) - set(TRUSTED):
            raise TypeError(f"it holds {listed(sorted(strange))}, which is not trusted")
        # The probes settle what scikit-learn's warning about versions leaves open.
        with warnings.catch_warnings(action="ignore"):
            estimator = skops.io.loads(content, trusted=TRUSTED)
            keys = [name_key(feature.name) for feature in card.features]
            probes = pd.DataFrame(np.array(card.probes, dtype=float), columns=keys)
            scores = _scores(estimator, card.response, probes)
        if not np.allclose(scores, card.probe_scores, rtol=1e-7, atol=1e-9):
            raise ValueError("it no longer gives the scores that it gave when saved")
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # Another version's estimator can fail in any way at all.
        remedy = "Copy it again, or run the search's command again to rewrite it."
        if card.sklearn_version != sklearn.__version__:
            remedy = (
                f"It was saved with scikit-learn {quoted(card.sklearn_version)}, and "
                f"this is {sklearn.__version__}. Install that version to use it."
            )
        raise InputError(f"The model cannot be loaded: {error}. {remedy}") from error
    return estimator
