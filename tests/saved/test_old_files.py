"""What any release saved must open, whole, in this one."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

import nbkin
from nbkin.core._records import KINDS
from nbkin.core._upward import import_subjects
from tests.saved.make import numbers, results

FILES = sorted(Path(__file__).parent.glob("format_*/*.nbkin"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_it_opens_with_its_numbers(path):
    result, expected = nbkin.load(path), json.loads(path.with_suffix(".json").read_text())
    assert list(result.notes) == expected["notes"]
    found = numbers(result)
    for column, values in expected["numbers"].items():
        np.testing.assert_allclose(found[column], values, rtol=1e-6, atol=1e-10, err_msg=column)
    assert result.widget()._status.value == ""


def test_every_kind_of_record_has_a_file():
    import_subjects()
    texts = (zipfile.ZipFile(path).read("nbkin.json").decode() for path in FILES)
    saved = set(re.findall(r'"kind":\s*"(\w+)"', " ".join(texts)))
    assert {kind for kind, cls in KINDS.items() if cls.__module__.startswith("nbkin.")} <= saved


def test_every_kind_loads_with_the_same_text_and_picture(tmp_path):
    for name, result in results():
        result.save(tmp_path / name)
        assert nbkin.load(tmp_path / name)._repr_mimebundle_() == result._repr_mimebundle_(), name
