"""Pools of trained models, kept on disk as counts of their decisions.

A pool belongs to one population, one sample of it, one model class and one split
scheme. Its k-th model depends on those and on k alone, so a pool can be resumed,
extended or cut short, and all model classes see the same samples and splits.
"""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import fairlearn
import joblib
import numpy as np
import sklearn
from sklearn.model_selection import train_test_split
from threadpoolctl import threadpool_limits

from benchmarks.paper._models import fit_and_decide
from benchmarks.paper._populations import Population

Scheme = Literal["paper", "default"]

SAMPLE_ROWS = 3_000
AUDIT_ROWS = 600
AUDIT_SETS = 50

# Raise it when a model class, a split or the record changes.
_FORMAT = 1
_SAVE_EVERY_SECONDS = 20
_SAMPLE, _AUDITS, _SPLIT, _DRAW = range(4)

# The last axis is the group: all others, then White.
_COUNTS = np.dtype([("selected", "i4", (2,)), ("total", "i4", (2,)), ("correct", "i4")])
_RECORD = np.dtype(
    [
        ("measured", _COUNTS),
        ("population", _COUNTS),
        ("audit", _COUNTS),
        ("fresh_selected", "i2", (AUDIT_SETS, 2)),
        ("fresh_total", "i2", (AUDIT_SETS, 2)),
        ("cpu_seconds", "f4"),
    ]
)


@dataclass(frozen=True)
class Split:
    """One draw's rows, as positions in the population."""

    train: np.ndarray
    measured: np.ndarray
    audit: np.ndarray


@dataclass(frozen=True)
class Pool:
    """A record for each model.

    ``measured`` counts decisions on the rows that rank the draw, ``population`` on
    everyone, and ``audit`` on the default scheme's audit set. ``fresh_*`` count them
    on further audit sets, drawn from the population independently of the sample.
    """

    records: np.ndarray

    def __len__(self) -> int:
        return len(self.records)

    def head(self, n_models: int) -> "Pool":
        return Pool(self.records[:n_models])

    def signed_gap(self, rows: str) -> np.ndarray:
        """Return each model's selection rate for White less that for all others."""
        rates = self.records[rows]["selected"] / self.records[rows]["total"]
        return rates[:, 1] - rates[:, 0]

    def gap(self, rows: str) -> np.ndarray:
        return np.abs(self.signed_gap(rows))

    def accuracy(self, rows: str) -> np.ndarray:
        return self.records[rows]["correct"] / self.records[rows]["total"].sum(axis=1)

    @property
    def cpu_seconds(self) -> float:
        return float(self.records["cpu_seconds"].sum(dtype=float))


def draw_sample(population: Population, repeat: int) -> np.ndarray:
    """Return the rows that a lender has in that repeat of the experiment."""
    return np.random.default_rng([_SAMPLE, repeat]).integers(
        len(population.y), size=SAMPLE_ROWS
    )


def draw_split(
    population: Population, scheme: Scheme, repeat: int, rng: np.random.Generator
) -> Split:
    """Split the sample as the paper does, or as `LDASearchCV` does by default."""
    sample = draw_sample(population, repeat)
    if scheme == "paper":
        measured, train = np.split(rng.permutation(sample), [round(0.3 * SAMPLE_ROWS)])
        return Split(train, measured, audit=sample[:0])

    fixed = np.random.RandomState([_SPLIT, repeat])
    rest, audit = train_test_split(
        sample, test_size=0.2, stratify=population.group[sample], random_state=fixed
    )
    strata = 2 * population.group[rest] + population.y[rest]
    train, measured = train_test_split(
        rest, test_size=0.25, stratify=strata, random_state=fixed
    )
    return Split(rng.permutation(train)[: round(0.8 * len(train))], measured, audit)


def build_pool(
    population: Population,
    model: str,
    scheme: Scheme,
    repeat: int,
    n_models: int,
    cache: Path,
) -> Pool:
    """Return a pool's first `n_models` models, training those not yet in `cache`."""
    path = _folder(cache, population) / f"{model}-{scheme}-{repeat}.npz"
    records = np.zeros(n_models, _RECORD)
    done = 0
    if path.exists():
        with np.load(path) as file:
            saved = file["records"][:n_models]
        done = len(saved)
        records[:done] = saved
    if done == n_models:
        return Pool(records)

    saved_at = time.monotonic()
    with threadpool_limits(1), sklearn.config_context(assume_finite=True):
        for k in range(done, n_models):
            records[k] = _train(population, model, scheme, repeat, k)
            if k + 1 == n_models or time.monotonic() - saved_at > _SAVE_EVERY_SECONDS:
                _save(path, records[: k + 1])
                saved_at = time.monotonic()
    return Pool(records)


def _train(
    population: Population, model: str, scheme: Scheme, repeat: int, k: int
) -> tuple:
    start = time.process_time()
    X, y, group = population.X, population.y, population.group
    rng = np.random.default_rng([_DRAW, repeat, k])
    split = draw_split(population, scheme, repeat, rng)
    selected = fit_and_decide(model, int(rng.integers(2**31)), X, y, group, split.train)

    def count(rows: np.ndarray | slice) -> tuple:
        return (
            np.bincount(group[rows], selected[rows], minlength=2),
            np.bincount(group[rows], minlength=2),
            np.sum(selected[rows] == y[rows]),
        )

    fresh = np.random.default_rng([_AUDITS, repeat]).integers(
        len(y), size=(AUDIT_SETS, AUDIT_ROWS)
    )
    member = np.stack([group[fresh] == 0, group[fresh] == 1], axis=1)
    return (
        count(split.measured),
        count(slice(None)),
        count(split.audit),
        (member & (selected[fresh] == 1)[:, None]).sum(axis=2),
        member.sum(axis=2),
        time.process_time() - start,
    )


def _folder(cache: Path, population: Population) -> Path:
    """Name the folder so that other data or other libraries start afresh."""
    data = population.X, population.y, population.group
    versions = _FORMAT, sklearn.__version__, fairlearn.__version__
    # A worker gets large arrays as memory maps, and must find the same folder.
    key = joblib.hash((*versions, data), coerce_mmap=True)
    return cache / f"{population.name}-{key[:10]}"


def _save(path: Path, records: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Renamed into place, so that a run killed here leaves the last whole file.
    partial = path.with_suffix(f".{os.getpid()}.partial")
    with partial.open("wb") as file:
        np.savez_compressed(file, records=records)
    partial.replace(path)
