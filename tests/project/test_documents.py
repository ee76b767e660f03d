"""The README, the docs, the examples and the notebooks run as they stand."""

import re
import subprocess
import sys

import nbclient
import nbformat
import pytest

from examples.pages import ROOT, pages
from tests.project.blocks import code_of, printed_by
from tests.simulations import sized

SERIES = pytest.mark.xdist_group("series")  # so that only one process compiles the solver
PAGES = [
    pytest.param(page, id=page.name, marks=[SERIES] if re.search(r"fit_(by|along)\(", text) else [])
    for page in pages()
    if "```python" in (text := page.read_text("utf-8"))
]


def run(*arguments):
    result = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True, timeout=600
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("page", PAGES)
def test_python_blocks_run_in_order_in_an_empty_folder(page, tmp_path):
    text = page.read_text("utf-8")
    printed = printed_by(code_of(text), tmp_path)
    for shown in re.findall(r"```\n\n```text\n(.*?)```", text, re.DOTALL):
        assert shown
        assert shown in printed


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("examples.demo", "327,346 (9,430 dropped"),
        ("examples.etl", "anomalies and 5 were not scored"),
    ],
)
def test_examples(command, expected):
    assert expected in run("-m", *command.split())


@pytest.mark.parametrize("studies", sized(["subsampling"], ["subsampling", "cpssw8"]))
def test_the_papers_studies(studies, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", str(len(studies)))  # each imports everything again
    assert "BIPS-CRR(L-opt)" in run("-m", "examples.paper", "--quick", *studies)


def outputs_of(name, edits=()):
    text = (ROOT / f"examples/{name}.ipynb").read_text("utf-8")
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    notebook = nbformat.reads(text, 4)
    nbclient.execute(notebook, cwd=ROOT / "examples", timeout=600)
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def kinds_of(outputs):
    return {kind for output in outputs for kind in output.get("data", {})}


@pytest.mark.parametrize(
    ("name", "edits"),
    [
        # A small fit ends before its progress shows unasked.
        ("outliers", [("RankRegressor(formula)", "RankRegressor(formula, progress=True)")]),
        pytest.param("cluster", [], marks=pytest.mark.simulation),
    ],
)
def test_notebooks_show_tables_pictures_and_progress(name, edits):
    outputs = outputs_of(name, edits)
    assert {"text/html", "image/png"} <= kinds_of(outputs)
    assert any("passes done" in output.get("text", "") for output in outputs)


@pytest.mark.parametrize("name", ["panel", "experiment", pytest.param("trend_map", marks=SERIES)])
def test_the_guides_notebooks(name):
    assert {"text/html", "image/png"} <= kinds_of(outputs_of(name))


def test_the_readme_links_every_page():
    linked = re.findall(r"\]\((docs/[^)#]*\.md)", (ROOT / "README.md").read_text("utf-8"))
    assert {ROOT / link for link in linked} == set(ROOT.glob("docs/*/*.md"))
