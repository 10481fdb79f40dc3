from pathlib import Path

import pytest

import nbkin


@pytest.fixture(scope="session")
def case_files(shared_data):
    """Small files that real programs wrote, beside the other outside data."""
    return shared_data.parent / "cases" / "files"


@pytest.fixture
def load_text(tmp_path, monkeypatch):
    """Write each text to a file of its own, in an empty working folder, and load them all."""
    monkeypatch.chdir(tmp_path)

    def write_and_load(*contents, **keywords):
        paths = [Path(f"f{number}") for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return nbkin.load(paths, **keywords)

    return write_and_load
