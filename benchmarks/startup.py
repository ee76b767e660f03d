"""The first fit in a new process, with numba's cache empty and then filled."""

import os
import subprocess
import sys
import tempfile

from .report import Report

PROGRAM = """
import time
start = time.perf_counter()
import numpy as np
from daskbips import RankRegressor
imported = time.perf_counter()
X = np.random.default_rng(0).normal(size=(100_000, 11))
RankRegressor().fit(X[:, 1:], X.sum(axis=1))
print(imported - start, time.perf_counter() - imported)
"""


def run(report: Report) -> None:
    records = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for state in ("cold", "warm"):
            printed = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment)
            importing, fitting = (f"{float(value):.1f}" for value in printed.split())
            records.append({"Cache": state, "Import, seconds": importing, "First fit": fitting})
    report.table("startup", records)
