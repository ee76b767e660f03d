"""The README, the docs, the examples and the notebooks run as they stand."""

import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]


def run(*arguments, folder=ROOT):
    result = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=600
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_python_blocks_run_in_order_in_an_empty_folder(page, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    text = page.read_text("utf-8")
    printed = run(
        "-c", "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), folder=tmp_path
    )
    for shown in re.findall(r"```\n\n```text\n(.*?)```", text, re.DOTALL):
        assert shown in printed


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("examples.demo", "327,346 (9,430 dropped"),
        ("examples.etl", "anomalies and 5 were not scored"),
        ("examples.paper --quick subsampling cpssw8", "BIPS-CRR(L-opt)"),
    ],
)
def test_examples(command, expected):
    assert expected in run("-m", *command.split())


@pytest.mark.parametrize("name", ["outliers", "cluster", "trend_map"])
def test_notebooks(name):
    notebook = nbformat.read(ROOT / f"examples/{name}.ipynb", 4)
    nbclient.execute(notebook, cwd=ROOT / "examples", timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = {kind for output in outputs for kind in output.get("data", {})}
    assert {"text/html", "image/png"} <= kinds
    assert name != "cluster" or any("passes done" in output.get("text", "") for output in outputs)
