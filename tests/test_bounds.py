"""Compiled code checks no index, so every kernel runs once more with checks switched on.

A new kernel fails this test until a call in awkward_calls.py reaches it.
"""

import os
import subprocess
import sys
from pathlib import Path


def test_no_kernel_reads_out_of_bounds(tmp_path):
    environment = os.environ | {
        "NUMBA_BOUNDSCHECK": "1",
        # The usual cache holds code without the checks.
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        # The data are tiny, so optimising would take longer than it saves.
        "NUMBA_OPT": "0",
        "NUMBA_DISABLE_JIT": "0",
    }
    command = [sys.executable, Path(__file__).with_name("awkward_calls.py")]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
