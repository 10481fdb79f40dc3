"""A program written against any release keeps working: no name, keyword or member goes."""

import json
from pathlib import Path

import pytest

import nbkin
from tests.released.interface import examples, interface

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}


@pytest.fixture(scope="module")
def current():
    return interface()


def positional(parameters):
    return [name for name, kind, _ in parameters if "POSITIONAL" in kind]


@pytest.mark.parametrize(
    ("release", "owner"), [(name, owner) for name in sorted(RELEASES) for owner in RELEASES[name]]
)
def test_released_members_and_keywords_remain(current, release, owner):
    for name, before in RELEASES[release][owner].items():
        assert name in current[owner]
        if before is None:
            continue
        now = current[owner][name]
        assert positional(now)[: len(positional(before))] == positional(before), name
        defaults = {keyword: default for keyword, _, default in now}
        for keyword, _, default in before:
            assert keyword in defaults, (name, keyword)
            assert default is None or defaults[keyword] == default, (name, keyword)
        new = [parameter for parameter in now if parameter[0] not in {p[0] for p in before}]
        assert all(default or kind.startswith("VAR") for _, kind, default in new), name


def test_the_class_of_every_result_can_be_imported():
    public = [getattr(nbkin, name) for name in nbkin.__all__]
    classes = tuple(cls for cls in public if isinstance(cls, type) and cls is not nbkin.Result)
    results = {name: one for name, one in examples().items() if isinstance(one, nbkin.Result)}
    assert results
    assert [name for name, one in results.items() if not isinstance(one, classes)] == []


@pytest.mark.parametrize(
    "magic", ["bd_simulate", "msm", "vac", "dga", "fingerprint", "mutant", "nbkin"]
)
def test_released_magics_remain(shell, magic):
    assert shell.find_line_magic(magic) or shell.find_cell_magic(magic)
