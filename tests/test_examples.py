import runpy
from pathlib import Path

import pytest

from distforecasters.cli import main

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.mark.slow
def test_the_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    lines = capsys.readouterr().out.splitlines()
    ranking = [line.split()[0] for line in lines[4:7]]
    assert ranking[0] == "lqd-kalman" and set(ranking[1:]) == {"last", "mean"}
    assert any(line.startswith("2014-01-01") and "-0.0" not in line for line in lines)
    assert (tmp_path / "distforecasters-demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_value_at_risk_passes_the_coverage_tests_that_its_rivals_fail():
    example = runpy.run_path(str(EXAMPLES / "value_at_risk.py"))
    future, risks, truth = example["study"]()
    ours, steady, window = (example["judge"](future, risk) for risk in risks.values())
    assert min(ours["p of that rate"], ours["p of no clusters"]) > 0.05
    assert max(steady["p of that rate"], window["p of no clusters"]) < 0.01
    assert ours["loss over shortfall"] == pytest.approx(1, abs=0.1)
    assert abs(risks["joint density"]["value"] / truth - 1).mean() < 0.1
