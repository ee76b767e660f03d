import argparse
import logging
import warnings

from daskbips import ReliabilityWarning

from . import (
    absorbed,
    cluster,
    clustered_errors,
    factors,
    many_fits,
    memory,
    mm,
    peers,
    quantiles,
    scaling,
    shared,
    startup,
    tables,
    variants,
    wide,
)
from .report import Report

BENCHMARKS = {
    "peers": peers,
    "quantiles": quantiles,
    "mm": mm,
    "wide": wide,
    "factors": factors,
    "variants": variants,
    "clustered": clustered_errors,
    "absorbed": absorbed,
    "shared": shared,
    "many": many_fits,
    "scaling": scaling,
    "memory": memory,
    "tables": tables,
    "startup": startup,
    "cluster": cluster,
}

parser = argparse.ArgumentParser("python -m benchmarks", description="Measure speed and memory.")
parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
parser.add_argument("--quick", action="store_true", help="2%% of the rows; leaves the docs alone")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(BENCHMARKS):
    parser.error(f"no benchmark is named {min(unknown)!r}")
# Some data is spoilt on purpose, and importing pyfixest turns on every library's INFO messages.
warnings.simplefilter("ignore", ReliabilityWarning)
logging.getLogger("daskbips").setLevel(logging.WARNING)
for name in arguments.names or BENCHMARKS:
    BENCHMARKS[name].run(Report(arguments.quick))
