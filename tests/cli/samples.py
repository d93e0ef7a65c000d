"""Write what a lender keeps, for other library versions or later releases to read.

``python -m tests.cli.samples FOLDERS PICKLE`` writes a folder for each kind of model
into FOLDERS, and a pickled search to the file PICKLE.
"""

import json
import pickle
import sys
from pathlib import Path
from unittest import mock

from sklearn.ensemble import HistGradientBoostingClassifier

from ldasearch.cli._commands import _search
from tests.cli.applications import applications
from tests.cli.conftest import save, search
from tests.samples import run_search

SEARCHES = {
    "boosting": "--model boosting",
    "forest": "--model forest --blind",
    "logistic": "--model logistic",
    "lightgbm": "--model lightgbm --increasing income",
}


def search_and_decide(data, folder, options):
    """Search, and return whom the fitted model itself selects, not its saved copy."""
    with mock.patch.object(
        _search, "write_results", wraps=_search.write_results
    ) as spy:
        ran = search(data, folder, options)
    assert ran.code in (0, 3), ran.err
    _, fitted, _, problem = spy.call_args.args
    return (fitted.predict(problem.X) == 1).tolist()


def write_folders(root):
    root.mkdir(parents=True, exist_ok=True)
    data = save(applications(300), root / "loans.csv")
    small = "--tolerance 0.1 --min-group-size 10 --gamma 0.2 --overwrite"
    for name, options in SEARCHES.items():
        selected = search_and_decide(data, root / name, f"{options} {small}")
        (root / name / "selected.json").write_text(json.dumps(selected) + "\n")
        for unread in ("report.html", "draws.csv", ".lock", "checkpoint/.lock"):
            (root / name / unread).unlink(missing_ok=True)


def write_pickle(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    model = HistGradientBoostingClassifier(max_iter=3, max_depth=2, max_bins=8)
    path.write_bytes(pickle.dumps(run_search(model, tolerance=0.1)))


if __name__ == "__main__":
    write_folders(Path(sys.argv[1]))
    write_pickle(Path(sys.argv[2]))
