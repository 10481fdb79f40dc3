"""What any release saved must open, whole, in this one."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nbkin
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


def test_each_opens_in_a_process_of_its_own():
    """Opening a file must not depend on what happens to be imported already."""
    command = [sys.executable, Path(__file__).with_name("open_afresh.py"), *FILES]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.stdout.splitlines() == [str(path) for path in FILES], run.stderr


def test_every_kind_loads_with_the_same_text_and_picture(tmp_path):
    for name, result in results():
        result.save(tmp_path / name)
        assert nbkin.load(tmp_path / name)._repr_mimebundle_() == result._repr_mimebundle_(), name
