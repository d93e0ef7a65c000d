"""``ldasearch demo``: ``ldasearch search`` on a copy of the Adult data."""

from argparse import Namespace
from pathlib import Path

from ldasearch._storing import write_files
from ldasearch.cli._commands import _search
from ldasearch.cli._console import Exit, tell
from ldasearch.cli._parser import build_parser
from ldasearch.cli._wording import InputError, as_argument, command, quoted
from ldasearch.datasets import load_adult

_OPTIONS = [
    *("--target", "income", "--positive", ">50K", "--sensitive", "sex"),
    *("--drop", "race,fnlwgt", "--rule", "targeted", "--seed", "0"),
]


def run(args: Namespace) -> Exit:
    folder = Path(args.out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {quoted(folder, 500)} is a file. Name a folder.")
    data = folder / "adult.csv"
    content = load_adult().frame.to_csv(index=False, lineterminator="\n").encode()
    if not data.exists() or args.overwrite:
        folder.mkdir(parents=True, exist_ok=True)
        write_files({data: content})
    elif data.read_bytes() != content:
        raise InputError(
            f"{quoted(data, 500)} is not the demo's data. Choose another --out, or add "
            "--overwrite to replace it."
        )

    words = ["search", as_argument(data), *_OPTIONS, "--out", as_argument(folder)]
    tell("Who earns over $50,000? Adult census data of Becker and Kohavi (CC BY 4.0).")
    tell(f"Running: {command('ldasearch', *words)}")
    search = build_parser().parse_args(words)
    search.jobs, search.json, search.overwrite = args.jobs, args.json, args.overwrite
    return _search.run(search)
