"""Every kind that can be saved has a file in the current format, which later releases must open."""

import json
import zipfile
from pathlib import Path

from nbkin.io.saved._saving import FORMAT_VERSION, MANIFEST
from nbkin.io.saved._schema import PACKAGES, schemas

FOLDER = Path(__file__).with_name(f"format_{FORMAT_VERSION}")


def kinds_in(path):
    kinds = set()

    def note(entry):
        if entry.get("type") == "record":
            kinds.add(entry["kind"])
        return entry

    with zipfile.ZipFile(path) as archive:
        json.loads(archive.read(MANIFEST), object_hook=note)
    return kinds


def test_every_kind_occurs_in_a_file_of_the_current_format():
    held = {kind for path in FOLDER.glob("*.nbkin") for kind in kinds_in(path)}
    known = {schema.kind for schema in schemas()}
    assert not known - held, "Add a result that holds these kinds to make.py, and run it."
    assert not held - known, "Files hold these kinds, so each needs its schema."


def test_no_two_schemas_share_a_kind():
    kinds = [schema.kind for schema in schemas()]
    assert len(kinds) == len(set(kinds))


def test_each_package_lists_the_kinds_of_its_schemas():
    for package, kinds in PACKAGES.items():
        assert set(kinds) == {schema.kind for schema in schemas([package])}, package
