import argparse

from . import cpssw8, distributed, pairwise, subsampling
from .study import Study

STUDIES = {
    "subsampling": subsampling,
    "distributed": distributed,
    "cpssw8": cpssw8,
    "pairwise": pairwise,
}

parser = argparse.ArgumentParser(
    "python -m examples.paper", description="Rerun the paper's studies."
)
parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
parser.add_argument("--quick", action="store_true", help="two runs each; leaves the docs alone")
arguments = parser.parse_args()
if unknown := set(arguments.studies) - set(STUDIES):
    parser.error(f"no study is named {min(unknown)!r}")
for name in arguments.studies or STUDIES:
    STUDIES[name].run(Study(name, arguments.quick))
