"""A made-up table of loan applications, and the ways in which people save it."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd


def applications(n_rows=600, seed=0):
    rng = np.random.default_rng(seed)
    group = rng.choice(["Métis", "White"], n_rows)
    job = rng.choice(["Café owner", "Clerk", "Nurse, senior"], n_rows)
    income = rng.normal(40_000 + 9_000 * (group == "White"), 12_000).clip(900).round()
    debt = rng.integers(1, 60, n_rows) / 100
    merit = (income - 45_000) / 9_000 - 5 * (debt - 0.3) - (job == "Clerk") + 0.3
    frame = pd.DataFrame(
        {
            "income": income + rng.integers(0, 4, n_rows) / 4,
            "debt ratio": debt,
            "job": job,
            "branch": rng.choice(["007", "012", "150"], n_rows),
            "group": group,
            "approved": np.where(merit + rng.normal(size=n_rows) > 0, "Yes", "No"),
        }
    )
    frame.loc[5::40, "income"] = np.nan
    frame.loc[7::50, "job"] = np.nan
    return frame


def as_csv(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def as_xlsx(frame, **options):
    content = io.BytesIO()
    frame.to_excel(content, index=False, **options)
    return content.getvalue()


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def _written(frame, **forms):
    return frame.assign(
        **{
            name: frame[name].map(form, na_action="ignore")
            for name, form in forms.items()
        }
    )


def _with_units(frame):
    forms = {"income": "${:,.2f}".format, "debt ratio": "{:.0%}".format}
    return _written(frame, **forms)


def _german(frame):
    swap = str.maketrans(",.", ".,")
    frame = _written(frame, income=lambda value: f"{value:,.2f} €".translate(swap))
    return as_csv(frame, sep=";", decimal=",").encode("cp1252")


def _careless(frame):
    frame = frame.copy()
    for name in ("job", "group", "approved"):
        frame.loc[::3, name] = frame[name].str.upper() + " "
        frame.loc[1::3, name] = " " + frame[name].str.lower()
    return frame.rename(columns=lambda name: f" {name.upper()} ")


def _with_empty_rows(frame):
    header, first, *others = as_csv(frame).splitlines()
    return "\n".join([header, "", first, ",,,,,", "  ", *others, "", ",,,,,"]).encode()


SAVED_AS = {
    "bom": lambda f: as_csv(f).encode("utf-8-sig"),
    "utf-16": lambda f: as_csv(f, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: as_csv(f).encode("utf-16-le"),
    "windows-1252": lambda f: as_csv(f).replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda f: as_csv(f).replace("\n", "\r").encode(),
    "decomposed accents": lambda f: as_csv(f).replace("é", "e\u0301").encode(),
    "tabs": lambda f: as_csv(f, sep="\t").encode(),
    "bars": lambda f: as_csv(f, sep="|").encode(),
    "all quoted": lambda f: as_csv(f, quoting=csv.QUOTE_ALL).encode(),
    "sep line": lambda f: ("sep=;\n" + as_csv(f, sep=";")).encode(),
    "decimal commas": lambda f: as_csv(f, sep=";", decimal=",").encode(),
    "german": _german,
    "dollars and percent": lambda f: as_csv(_with_units(f)).encode(),
    "title": lambda f: ("Loans, 2024\nRun by,Audit,,,,\n\n" + as_csv(f)).encode(),
    "total": lambda f: (as_csv(f) + "Total,171.5,,,,\n").encode(),
    "empty rows": _with_empty_rows,
    "trailing separators": lambda f: as_csv(f).replace("\n", ",\n").encode(),
    "case and spaces": lambda f: as_csv(_careless(f)).encode(),
    "capitals": lambda f: as_csv(f).upper().encode(),
    "NA": lambda f: as_csv(f, na_rep="NA").encode(),
    "question marks": lambda f: as_csv(f, na_rep=" ?").encode(),
    "columns reversed": lambda f: as_csv(f.iloc[:, ::-1]).encode(),
    "saved index": lambda f: f.to_csv().encode(),
    "gzip": lambda f: gzip.compress(as_csv(f).encode()),
    "zip": lambda f: zipped({"a/b.csv": as_csv(f), "__MACOSX/a/._b.csv": "x"}),
    "xlsx": as_xlsx,
    "xlsx offset": lambda f: as_xlsx(f, startrow=2, startcol=1),
    "xlsx of text": lambda f: as_xlsx(_with_units(f)),
    "zipped xlsx": lambda f: zipped({"loans.xlsx": as_xlsx(f)}),
    "parquet": lambda f: f.to_parquet(),
    "parquet of other types": lambda f: (
        f.astype({"debt ratio": "float32", "job": "category"})
        .set_axis(f.index.to_numpy() ** 2)
        .to_parquet()
    ),
    "gzipped parquet": lambda f: gzip.compress(f.to_parquet()),
}
