"""The manual builds without a warning, and its code runs."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

from distforecasters.cli import main

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    *sorted(ROOT.glob("plugins/*/README.md")),
]
TUTORIAL = ROOT / "docs" / "plugins.md"
PRETRAINED = ROOT / "docs" / "pretrained.md"  # its code runs among that plugin's tests


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def run(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(folder / "site")}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page not in (TUTORIAL, PRETRAINED) and blocks(page, "python")],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    names = runpy.run_path("page.py", run_name="page")
    pyplot.close("all")
    if page.parent.name == "papers":
        check_the_findings(page.stem, names)


def check_the_findings(paper, names):
    """Check what the page of a paper says of its study."""
    errors = names["errors"]
    if paper == "lqd":
        assert errors["Smoothed"] < 0.8 * errors["Kernel estimates"]
    elif paper == "shape-preserving":
        ratios = errors.loc["shape-preserving"] / errors.loc["functional autoregression"]
        assert ratios["amplitude distance"] < 0.6 and 1 < ratios["L2 distance"] < 1.4
    else:
        for losses in names["log_losses"], errors:
            assert min(losses, key=losses.get) == "joint density"


def test_the_commands_of_the_command_line_page_run(tmp_path, monkeypatch):
    page = ROOT / "docs" / "command-line.md"
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    for line in lines:
        assert main(line.split()[1:]) == 0
    assert (tmp_path / "week.csv").read_text().startswith("time,mean,q05")


def test_the_tutorial_plugin_wins_its_grid_search(tmp_path):
    for block in blocks(TUTORIAL, "(?:python|toml)"):
        name = block.splitlines()[0].removeprefix("# ")
        (tmp_path / name).write_text(block, "utf-8")
    offline = "--no-deps", "--no-build-isolation", "--no-index"
    run(tmp_path, "-m", "pip", "install", *offline, "--target", "site", ".")
    assert run(tmp_path, "search.py").strip() == "{'transformer': 'plain'}"


def test_the_manual_builds_without_warnings(tmp_path):
    run(tmp_path, "-m", "sphinx", "-W", "-q", str(ROOT / "docs"), "html")
    assert "DensityForecaster" in (tmp_path / "html" / "api.html").read_text("utf-8")
