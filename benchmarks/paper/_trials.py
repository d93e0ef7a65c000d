"""Run the experiment: a trial for each population, model class and sample."""

import time
from dataclasses import dataclass
from pathlib import Path

from joblib import Parallel, delayed
from tqdm import tqdm

from benchmarks.paper._pools import Pool, build_pool
from benchmarks.paper._populations import POPULATIONS, Population, load_population
from benchmarks.paper._searches import Searches, simulate
from benchmarks.paper._sizes import SIZES, Plan, Size

CACHE = Path(__file__).parents[1] / ".cache" / "paper"

RULES = ("anytime", "iterated_log", "targeted", "adaptive", "population", "audited")
AUDIT_RULES = ("population", "audited")
GAMMA, SMALL_GAMMA = 0.01, 0.001
LARGE_AUDIT_SETS = 5
# The fast classes are also cut to the pool sizes of the slow ones, to show what
# those lose.
CUT_MODELS = ("LR", "RF")
CUT_SIZES = (5, 30, 50, 100)


@dataclass(frozen=True)
class Trial:
    """The pools of one model class on one sample, and the searches run on them.

    Attributes
    ----------
    pool, default_pool : Pool
        Under the paper's split scheme, and (or None) under the default one.
    searches : dict
        On `pool`, by rule and γ.
    large_audit : dict
        Each of `AUDIT_RULES` at `GAMMA`, with a larger audit set.
    cuts : dict
        The anytime rule at `GAMMA` on the first models of `pool`, by their number.
    """

    population: str
    model: str
    repeat: int
    pool: Pool
    default_pool: Pool | None
    searches: dict[tuple[str, float], Searches]
    large_audit: dict[str, Searches]
    cuts: dict[int, Searches]
    simulation_seconds: float

    @property
    def training_seconds(self) -> float:
        pools = self.pool, self.default_pool
        return sum(pool.cpu_seconds for pool in pools if pool is not None)


def run_trials(
    size: str = "default",
    data: Path | None = None,
    *,
    samples: int | None = None,
    cache: Path = CACHE,
    n_jobs: int = 1,
    progress: bool = False,
) -> list[Trial]:
    """Run the experiment at one of `SIZES`; on Adult alone if `data` is None.

    `samples` keeps only the first so many samples for each model class.
    """
    sizes = SIZES[size]
    names = POPULATIONS if data is not None and sizes.stand_ins else ("Adult",)
    populations = [load_population(name, data) for name in names]
    tasks = [
        delayed(_run_trial)(population, model, repeat, plan, sizes, Path(cache))
        for population in populations
        for model, plan in (
            sizes.adult if population.name == "Adult" else sizes.stand_ins
        ).items()
        for repeat in range(plan.samples)[:samples]
    ]
    trials = Parallel(n_jobs, return_as="generator", batch_size=1)(tasks)
    return list(tqdm(trials, total=len(tasks), unit="pool", disable=not progress))


def _run_trial(
    population: Population, model: str, repeat: int, plan: Plan, size: Size, cache: Path
) -> Trial:
    pool = build_pool(population, model, "paper", repeat, plan.models, cache)
    default_pool = None
    if repeat < plan.default_samples:
        default_pool = build_pool(
            population, model, "default", repeat, plan.default_models, cache
        )

    start = time.process_time()
    searches = {}
    for rule in RULES:
        searches[rule, GAMMA] = simulate(pool, rule, GAMMA, size.searches, repeat)
        searches[rule, SMALL_GAMMA] = simulate(
            pool, rule, SMALL_GAMMA, size.long_searches, repeat
        )
    large_audit = {
        rule: simulate(
            pool, rule, GAMMA, size.searches, repeat, audit_sets=LARGE_AUDIT_SETS
        )
        for rule in AUDIT_RULES
    }
    cuts = {}
    if model in CUT_MODELS:
        cuts = {
            n: simulate(pool.head(n), "anytime", GAMMA, size.searches, repeat)
            for n in CUT_SIZES
            if n < len(pool)
        } | {len(pool): searches["anytime", GAMMA]}
    return Trial(
        population.name,
        model,
        repeat,
        pool,
        default_pool,
        searches,
        large_audit,
        cuts,
        simulation_seconds=time.process_time() - start,
    )


def by_cell(trials: list[Trial]) -> dict[tuple[str, str], list[Trial]]:
    """Gather the trials of each population and model class."""
    cells: dict[tuple[str, str], list[Trial]] = {}
    for trial in trials:
        cells.setdefault((trial.population, trial.model), []).append(trial)
    return cells
