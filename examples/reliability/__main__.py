import argparse
import warnings

import dask
import pandas as pd

from daskbips import ReliabilityWarning
from examples.pages import report_table

from . import coverage, steering, trends

parser = argparse.ArgumentParser("python -m examples.reliability", description=coverage.__doc__)
parser.add_argument("--quick", action="store_true", help="few runs; leaves the docs alone")
quick = parser.parse_args().quick
errors_page, steering_page = (None, None) if quick else ("standard-errors.md", "steering.md")
warnings.simplefilter("ignore", ReliabilityWarning)
report_table("warnings", steering.real_warnings(), steering_page)
report_table("bounded", steering.bounded_costs(60_000 if quick else 300_000), steering_page)
report_table("false trends", trends.table(500 if quick else 20_000), None if quick else "groups.md")
with dask.config.set(scheduler="synchronous"):
    records = [coverage.measure(setting, 20 if quick else 1000) for setting in coverage.SETTINGS]
report_table("coverage", pd.DataFrame(records), errors_page)
