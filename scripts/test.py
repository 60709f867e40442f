"""Run the tests from a fresh clone: python scripts/test.py [pytest's arguments]

Tests that need torch, a screen or real recordings are skipped, with the reason, where those lack.
"""

import os
import sys

from environment import ROOT, hand_over, prepare

if __name__ == "__main__":
    prepare("analysis", "dev")
    os.chdir(ROOT)
    # Or each of the tests' hundreds of processes would compile SciPy and Matplotlib anew.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    hand_over(
        "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *sys.argv[1:]
    )
