"""Run every speed and memory benchmark, each in a process of its own: ``make bench``."""

import subprocess
import sys
from pathlib import Path

SCRIPTS = (
    "integrator",
    "markov",
    "tica",
    "interactive",
    "text_reading",
    "dga_scaling",
    "fingerprint_scaling",
    "reweighting",
    "streaming",
)

if __name__ == "__main__":
    print(
        "| Work | nbkin | Peers | Ratio | Target | Peak memory; agreement |\n" + "|---" * 6 + "|",
        flush=True,
    )
    failed = [
        name
        for name in SCRIPTS
        if subprocess.run(
            [sys.executable, Path(__file__).with_name(f"{name}.py")], check=False
        ).returncode
    ]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
