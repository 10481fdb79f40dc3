"""Free memory and cores are the process's own."""

import subprocess
import sys

import pytest

from nbkin.core import _cgroups
from nbkin.core._config import Config
from nbkin.core._limits import available_memory

JOB = "slurm/job_7"
LAYOUTS = {
    "version 2": {
        "self": f"0::/{JOB}/step_0\n",
        f"{JOB}/memory.max": "300000000\n",
        f"{JOB}/memory.stat": "anon 100000000\nfile 150000000\n",
        f"{JOB}/cpu.max": "50000 100000\n",
        f"{JOB}/step_0/memory.max": "max\n",
        f"{JOB}/step_0/cpu.max": "max 100000\n",
    },
    "version 1": {
        "self": f"4:memory:/{JOB}\n3:cpu,cpuacct:/{JOB}\n0::/\n",
        f"memory/{JOB}/memory.limit_in_bytes": "300000000\n",
        f"memory/{JOB}/memory.stat": "cache 150000000\ntotal_rss 100000000\n",
        f"cpu/{JOB}/cpu.cfs_quota_us": "100000\n",
        f"cpu/{JOB}/cpu.cfs_period_us": "100000\n",
        "cpu/cpu.cfs_quota_us": "-1\n",
        "cpu/cpu.cfs_period_us": "100000\n",
    },
    "container": {
        "self": "0::/a/path/on/the/host\n",
        "memory.max": "300000000\n",
        "memory.stat": "anon 100000000\n",
        "cpu.max": "100000 100000\n",
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_limits_of_a_control_group(tmp_path, monkeypatch, layout):
    for name, content in LAYOUTS[layout].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(_cgroups, "MOUNT", tmp_path)
    monkeypatch.setattr(_cgroups, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.delenv("NBKIN_THREADS", raising=False)
    assert (available_memory(), Config().threads) == (200_000_000, 1)


UNDER_ULIMIT = """
import resource, psutil, nbkin
load = nbkin.load
limit = psutil.Process().memory_info().vms + 200_000_000
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
load("big.csv")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_a_file_too_large_for_ulimit_is_refused_unread(tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(300_000_000)
    command = [sys.executable, "-c", UNDER_ULIMIT]
    error = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert "InputError: Reading the text of big.csv needs 1.2 GB" in error
