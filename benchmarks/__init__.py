"""Measurements of speed and sensitivity. Run each as `python -m benchmarks.NAME`."""

import os

# As the `ionosonde` command does, before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
