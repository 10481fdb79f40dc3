"""Run every speed and memory benchmark, each in a process of its own: ``make bench``.

Most laptops have AVX2 and no AVX-512. So on a processor with AVX-512, the comparisons run a second
time with nbkin and its peers all held to AVX2.
"""

import os
import subprocess
import sys
from pathlib import Path

import psutil

from nbkin.dynamics.codegen._lanes import register_lanes

#: These depend on the processor's vector instructions.
COMPARISONS = ("integrator", "markov", "tica", "many_features", "interactive")
OTHERS = (
    "text_reading",
    "kernels",
    "dga_scaling",
    "fingerprint_scaling",
    "reweighting",
    "streaming",
)
AVX2_ALONE = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_ENABLE_CPU_FEATURES": "X86_V3",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
}
HEADER = "| Work | nbkin | Peers | Ratio | Target | Peak memory; agreement |\n" + "|---" * 6 + "|"


def stolen_share(before, after):
    """The share of the time asked for that a virtual machine did not get, as Linux reports it."""
    stolen, user, system = (
        getattr(after, kind, 0) - getattr(before, kind, 0) for kind in ("steal", "user", "system")
    )
    return stolen / (stolen + user + system)


def failures(title, scripts, settings):
    """Print a table of the rows of `scripts`, and return the names of those that failed."""
    print(f"\n## {title}\n\n{HEADER}", flush=True)
    failed = []
    for name in scripts:
        command = [sys.executable, Path(__file__).with_name(f"{name}.py")]
        before = psutil.cpu_times()
        if subprocess.run(command, env=os.environ | settings, check=False).returncode:
            failed.append(f"{name} ({title})")
        if (share := stolen_share(before, psutil.cpu_times())) > 0.02:
            print(
                f"During {name}.py, the host withheld {share:.0%} of the processor's time.",
                flush=True,
            )
    return failed


if __name__ == "__main__":
    failed = failures("AVX2 alone", COMPARISONS, AVX2_ALONE) if register_lanes() == 8 else []
    failed += failures("This processor's best", (*COMPARISONS, *OTHERS), {})
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
