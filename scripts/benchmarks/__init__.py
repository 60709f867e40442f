"""The measurements behind docs/benchmarks.md: python -m scripts.benchmarks.NAME

Their LSL traffic stays on this computer and onnxruntime reports nothing, in child processes too.
"""

import os

from rtmon.storage import CONFIGS  # importing rtmon turns the telemetry off

os.environ["LSLAPICFG"] = str(CONFIGS / "lsl-loopback.cfg")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or a start would time the compiler
