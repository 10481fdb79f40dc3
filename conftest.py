"""Settings for the tests and for the kernels that nbval starts."""

import os

from nbkin import config

# Tutorials are committed with static outputs, so their kernels must run that way to be compared.
# This process has read its options already, and keeps its widgets.
os.environ["NBKIN_STATIC"] = "1"
os.environ["NBKIN_PROGRESS"] = "0"
config.static = config.progress = False


def pytest_ignore_collect(collection_path):
    # The students' copies have no outputs to compare; tests/test_exercises.py runs them.
    is_exercise = collection_path.parent.name == "exercises" and collection_path.suffix == ".ipynb"
    return (is_exercise and not collection_path.stem.endswith("_solutions")) or None
