import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import daskbips

ROOT = Path(__file__).parents[2]
FLOORS = [
    ["core"],
    ["data"],
    ["running"],
    ["passes"],
    ["results"],
    ["fitting"],
    ["objectives", "saving"],
    ["base"],
    ["estimators", "baselines", "pairwise", "datasets", "plots"],
    ["groups", "many"],
]
CORE_FLOORS = [
    ["types", "compiled", "reliability"],
    ["lanes"],
    ["algebra"],
    ["distributions", "solvers"],
    ["inference", "prediction", "sampling", "pairs"],
    ["ranks", "losses"],
    ["rounds", "series", "panels", "quantiles"],
    ["serial", "resistant"],
]
FIT = """
import pathlib, daskbips
X, y = daskbips.datasets.make_example1(5000, n_blocks=2)
model = daskbips.RankRegressor(subsample_size=500).fit(X, y)
assert abs(model.coef_ - 0.866).max() < 0.1
assert pathlib.Path(daskbips.__file__).with_name("py.typed").exists()
print(daskbips.__file__)
"""


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def installed(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "daskbips", source / "daskbips", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source)
        (target,) = tmp_path.glob("*.whl")
    else:
        author = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        for command in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
            run("git", *command, cwd=source)
        target = f"git+{source.as_uri()}"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-compile",
        "--target",
        site,
        target,
    )
    return site


def test_an_install_from_git_has_every_file(tmp_path):
    def files(root):
        found = (root / "daskbips").rglob("*.*")
        return {path.relative_to(root) for path in found if "__pycache__" not in path.parts}

    assert files(installed("git", tmp_path)) == files(ROOT)


def test_an_installed_wheel_fits_with_nowhere_to_cache(tmp_path):
    site = installed("wheel", tmp_path)
    # A file in each cache folder's place stops even root from writing there.
    for folder in [path.parent for path in site.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    blocked = str(site / "daskbips/__pycache__")
    places = {
        "PYTHONPATH": str(site),
        "HOME": blocked,
        "XDG_CACHE_HOME": blocked,
        "NUMBA_CACHE_DIR": "",
    }
    assert run(sys.executable, "-c", FIT, cwd=tmp_path, env=os.environ | places).startswith(
        str(site)
    )
    assert not list(tmp_path.rglob("*.nbi"))


def imports_under(folder):
    """Each module below the folder, with each name that it imports, as tuples of parts."""
    for path in folder.rglob("*.py"):
        module = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                package = module[: -node.level] if getattr(node, "level", 0) else ()
                for alias in node.names:
                    dotted = ".".join(filter(None, [getattr(node, "module", None), alias.name]))
                    yield module, (*package, *dotted.split("."))


@pytest.mark.parametrize(
    ("package", "floors"), [(("daskbips",), FLOORS), (("daskbips", "core"), CORE_FLOORS)]
)
def test_imports_point_down_and_never_sideways(package, floors):
    height, depth = {name: k for k, names in enumerate(floors) for name in names}, len(package)
    crossings = {
        (module[depth], name[depth])
        for module, name in imports_under(ROOT.joinpath(*package))
        if name[:depth] == package and module[depth] not in ("__init__", name[depth])
    }
    assert crossings
    assert not [(upper, lower) for upper, lower in crossings if height[upper] <= height[lower]]


def test_the_core_knows_nothing_of_dask():
    libraries = {name[0] for _, name in imports_under(ROOT / "daskbips/core")}
    assert "numpy" in libraries
    assert not libraries & {"dask", "distributed"}


def test_the_engine_imports_no_loss():
    imported = {name[:3] for _, name in imports_under(ROOT / "daskbips/fitting")}
    assert ("daskbips", "core", "inference") in imported
    assert not imported & {("daskbips", "core", name) for name in ("ranks", "rounds", "losses")}


def test_the_public_names_are_kept():
    kept = {
        daskbips: "BIPSRegressor Fits LeastSquaresRegressor MMRegressor QuantileRegressor "
        "RankRegressor ReliabilityWarning SparseRankRegressor baselines datasets fit_along "
        "fit_by fit_many fit_quantiles load pairwise plots",
        daskbips.baselines: "CSL DLSA IBOSS PSLM PSQR SimpleAveraging",
        daskbips.datasets: "EXAMPLE1_COEF make_example1",
        daskbips.pairwise: "BIPSCovariance MetricLearner PairwiseEstimator PairwiseRanker",
        daskbips.plots: "coefficients convergence effect event_study path qq quantiles "
        "residuals subsample",
    }
    for module, names in kept.items():
        assert sorted(module.__all__) == names.split()
        assert all(hasattr(module, name) for name in module.__all__)


def test_libraries_are_imported_when_first_needed():
    program = """
import sys
import numpy as np
import daskbips
assert "RankRegressor" in dir(daskbips) and not hasattr(daskbips, "Ranks")
X = np.random.default_rng(0).normal(size=(100, 3))
daskbips.RankRegressor().fit(X[:, 1:], X.sum(axis=1))
print(*sys.modules)
"""
    loaded = set(run(sys.executable, "-c", program, cwd=ROOT).split())
    assert "numba" in loaded
    assert not loaded & {"xarray", "formulaic", "dask.dataframe", "distributed", "matplotlib"}
