"""Compiled code checks no index, so the awkward inputs run once more with checks switched on."""

import os
import subprocess
import sys
from pathlib import Path


def test_no_kernel_reads_out_of_bounds(tmp_path):
    folder = Path(__file__).parent
    names = "awkward_input", "counts", "partition", "dwell"
    files = [path for name in names for path in folder.rglob(f"test_{name}.py")]
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-x", "-q", "-p", "no:cacheprovider", *files]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout
