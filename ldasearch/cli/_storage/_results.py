"""The files of a search that has ended."""

from pathlib import Path
from typing import Any

from ldasearch._storing import write_files
from ldasearch.certificate import Certificate
from ldasearch.cli._problem import Problem
from ldasearch.cli._storage._folder import CERTIFICATE, DRAWS, REPORT
from ldasearch.cli._storage._model import model_files
from ldasearch.cli._tables import to_csv

# The columns of draws.csv, and their names in `cv_results_`.
_COLUMNS = {
    "seed": "seed",
    "status": "status",
    "score": "mean_test_score",
    "disparity": "mean_test_disparity",
    "incumbent_disparity": "incumbent_disparity",
    "bound": "bound",
    "penalty": "param_penalty",
    "mask_rate": "param_mask__rate",
    "selection_rate": "selection_rate",
}


def write_results(
    folder: Path, search: Any, certificate: Certificate, problem: Problem
) -> None:
    contents = {
        **model_files(search, problem),
        DRAWS: csv_bytes(_draws(search.cv_results_, problem)),
        REPORT: certificate.to_html().encode(),
        # Last, so that a new certificate never stands beside an old model.
        CERTIFICATE: certificate.to_json().encode(),
    }
    write_files({folder / name: content for name, content in contents.items()})


def _draws(results: dict[str, Any], problem: Problem) -> str:
    sources = _COLUMNS | {
        f"selection_rate_{name}": f"selection_rate_{key}"
        for key, name in problem.group_names.items()
    }
    columns = {
        name: results[source].tolist()
        for name, source in sources.items()
        if source in results
    }
    numbers = range(len(results["seed"]))
    return to_csv(["draw", *columns], zip(numbers, *columns.values(), strict=True))


def csv_bytes(text: str) -> bytes:
    """UTF-8, with the mark that Excel needs if there are accents to get right."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
