"""The benchmark keeps a stopped fit, never mixes commits, and reports bounds as bounds."""

import json
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
report, timing, worker = map(import_module, ["report", "timing", "worker"])
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")


@pytest.fixture
def run(monkeypatch, tmp_path):
    """The runner, with one small race of scikit-learn's, and folders of its own."""
    from corrreg.datasets import downloads

    monkeypatch.setattr(downloads, "SOURCES", dict(downloads.SOURCES))  # further_sets adds to them
    run, races = import_module("run"), import_module("races")
    race = races.Race("methods", "tiny", lambda: races.simulated(40, 20), [("scikit-learn", "RidgeCV")])
    monkeypatch.setattr(run, "RACES", [race])
    monkeypatch.setattr(run, "RESULTS", tmp_path)
    monkeypatch.setattr(run, "DRAFT", tmp_path / "draft")
    monkeypatch.setattr(run, "commit", lambda: "aaaaaaa")
    return run


@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_matrix])
def test_an_array_survives_its_file(tmp_path, kind):
    X = np.triu(np.arange(12.0).reshape(4, 3))
    worker.write(tmp_path / "X", kind(X))
    assert np.array_equal(worker.read(tmp_path / "X") @ np.eye(3), X)


@on_linux
def test_a_fit_past_its_limit_is_stopped_and_the_next_one_runs():
    X = np.random.default_rng(0).normal(size=(100, 300))
    request = {"kind": "fit", "family": "gaussian", "spend": 0, "cold": 0}
    with timing.Workers() as workers:
        workers.pose(X=X, y=X[:, 0], new=X[:3])
        stopped = workers["scikit-learn"].ask(request | {"call": "scikit-learn"}, 0.01)
        record, predictors = workers["scikit-learn"].ask(request | {"call": "RidgeCV"}, 60)
    assert stopped == ({"status": "stopped", "seconds": 0.01}, None)
    assert record["status"] == "done" and predictors.shape == (3, 1)


@on_linux
def test_only_a_whole_run_of_one_commit_is_stored(run, monkeypatch, tmp_path):
    run.main(["methods"])
    assert not (tmp_path / "timings.csv").exists()
    run.main([])
    assert json.loads((tmp_path / "run.json").read_text())["commit"] == "aaaaaaa"
    measured = (tmp_path / "timings.csv").read_text()
    run.main(["--resume"])
    assert (tmp_path / "timings.csv").read_text() == measured
    for commit, arguments, message in [("bbbbbbb", ["--resume"], "same commit"), ("a-dirty", [], "Commit")]:
        monkeypatch.setattr(run, "commit", lambda commit=commit: commit)
        with pytest.raises(SystemExit, match=message):
            run.main(arguments)


def test_a_stopped_fit_gives_a_bound_and_is_never_a_win():
    races = {
        "won": [("done", 1), ("stopped", 20)],
        "lost": [("stopped", 20), ("done", 2)],
        "open": [("stopped", 20), ("stopped", 20)],
        "broken": [("failed", np.nan), ("done", 2)],
    }
    lines = [
        {"task": task, "library": solver, "solver": solver, "status": status, "seconds": seconds}
        for task, pair in races.items()
        for solver, (status, seconds) in zip(["corrreg", "peer"], pair, strict=True)
    ]
    part = report.Part(pd.DataFrame(lines).assign(part="a", n=5, p=2, error=1.0, null_error=2.0), "a")
    assert list(part.table().corrreg) == ["1.0 s (0.500)", "over 20 s", "over 20 s", "failed"]
    speed = part.speed("corrreg")
    assert list(speed.text) == ["over 20", "under 0.10", "unknown", "–"]
    assert "1 of 4 races" in report.verdict(speed)
    assert report.mean_speed(speed[:1]) == "over 20" and report.mean_speed(speed[:2]) == "unknown"
