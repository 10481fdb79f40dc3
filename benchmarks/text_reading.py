"""Reading text, against ``pandas.read_csv`` told the format. The target is twice its time."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import in_turn, peak_megabytes, report

import nbkin
from nbkin.io._cache import file_cache

ROWS = 250_000
TARGET = 0.5
SPACES = {"sep": r"\s+", "header": None}


def lines(table: np.ndarray, number: str, separator: str) -> list[str]:
    layout = separator.join([number] * table.shape[1]) + "\n"
    return [layout % tuple(row) for row in table.tolist()]


def cases():
    """Yield a name, a file's text, the best options for pandas, and its first feature column."""
    rng = np.random.default_rng(0)
    table = np.column_stack([np.arange(ROWS) * 0.5, rng.normal(size=(ROWS, 7))])
    names = ["time", *"abcdefg"]
    csv = ",".join(names) + "\n" + "".join(lines(table, "%.6f", ","))
    yield "CSV", csv, {}, 1
    yield "CSV, gzipped", csv, {"compression": "gzip"}, 1
    european = csv.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    yield "semicolons, decimal commas, CRLF", european, {"sep": ";", "decimal": ","}, 1
    yield "numpy.savetxt", "".join(lines(table[:, 1:], "%.18e", " ")), SPACES, 0
    rows = "".join(lines(table, "%10.6f", " "))
    yield "PLUMED", f"#! FIELDS {' '.join(names)}\n{rows}", {**SPACES, "skiprows": 1}, 1
    rows = "".join(lines(table[:, :2], "%12.7f", " "))
    yield "xvg, one feature", f'@ xaxis label "Time (ps)"\n{rows}', {**SPACES, "skiprows": 1}, 1
    header = "# step a b c\n"
    rows = "".join(
        f"{'' if i % 1000 else header}{i:12d} {row}"
        for i, row in enumerate(lines(table[:, 1:4], "%21.14e", " "))
    )
    yield "Colvars, repeated headers", rows, {**SPACES, "comment": "#"}, 1
    yield "state labels", "".join(lines(rng.integers(100, size=(8 * ROWS, 1)), "%d", "")), SPACES, 0
    levels = [[level] * 200 for level in ("LIG1", "TYR", "HBDonor")]
    levels[1] = [f"TYR{i}" for i in range(200)]
    columns = pd.MultiIndex.from_arrays(levels, names=["ligand", "protein", "interaction"])
    contacts = pd.DataFrame(rng.random((ROWS // 20, 200)) < 0.2, columns=columns)
    yield "ProLIF", contacts.rename_axis("Frame").to_csv(), {"header": None, "skiprows": 4}, 1


def read_afresh(path: Path):
    file_cache.clear()
    return nbkin.load(path)


def compare(name: str, path: Path, options: dict, first: int) -> None:
    timings = in_turn(
        {"nbkin": lambda: read_afresh(path), "pandas": lambda: pd.read_csv(path, **options)},
        repeats=9,
    )
    expected = timings["pandas"].answer.to_numpy(float)[:, first:]
    np.testing.assert_allclose(timings["nbkin"].answer[0], expected, rtol=1e-14)
    peak = peak_megabytes(lambda: read_afresh(path))
    report(f"{name}, {path.stat().st_size / 1e6:.0f} MB", timings, TARGET, f"{peak:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        for name, text, options, first in cases():
            content = text.encode()
            path.write_bytes(gzip.compress(content, 1) if "compression" in options else content)
            compare(name, path, options, first)
