"""Importing, and the first calls in a new process, with numba's cache empty and then filled."""

import os
import subprocess
import sys
import tempfile

from .report import Report

LIBRARIES = "import numba, pandas, sklearn.base"
FIT = """
import numpy as np
from daskbips import RankRegressor
X = np.random.default_rng(0).normal(size=(100_000, 11))
"""
TRENDS = """
import numpy as np, xarray as xr
from daskbips import fit_along
values = np.random.default_rng(0).normal(size=(40, 1000))
cube = xr.DataArray(values, {"year": range(40)}, ["year", "x"])
"""
CALLS = {
    "`fit`, 100,000 \N{MULTIPLICATION SIGN} 10": (
        FIT,
        "RankRegressor().fit(X[:, 1:], X.sum(axis=1))",
    ),
    "`fit_along`, 1,000 trends": (TRENDS, "fit_along(cube, dim='year')"),
}
IMPORTS = ["import daskbips", "from daskbips import RankRegressor", "from daskbips import *"]


def run(report: Report) -> None:
    with tempfile.TemporaryDirectory() as cache:
        # With bytecode, as an installed package has.
        places = {"NUMBA_CACHE_DIR": cache, "PYTHONPYCACHEPREFIX": cache}
        environment = os.environ | places | {"PYTHONDONTWRITEBYTECODE": ""}

        def seconds(before: str, timed: str) -> float:
            clock = "time.perf_counter()"
            program = f"import time\n{before}\nstart = {clock}\n{timed}\nprint({clock} - start)"
            return float(subprocess.check_output([sys.executable, "-c", program], env=environment))

        seconds("", "import distributed, formulaic, xarray\nfrom daskbips import *")
        statements = {f"`{own}`": f"{LIBRARIES}\n{own}" for own in IMPORTS}
        statements = {f"`{LIBRARIES}`": LIBRARIES} | statements
        turns = [{name: seconds("", own) for name, own in statements.items()} for _ in range(7)]
        times = {name: min(turn[name] for turn in turns) for name in statements}
        for name, call in CALLS.items():
            times[f"{name}: the first on a machine"] = seconds(*call)
            times[f"{name}: the first in a later process"] = seconds(*call)
    unit = times[f"`{LIBRARIES}`"]
    records = [
        {"Work": name, "Seconds": f"{took:.2f}", "Against the first row": f"{took / unit:.2f}"}
        for name, took in times.items()
    ]
    report.table("startup", records)
