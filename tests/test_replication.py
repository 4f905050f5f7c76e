"""The replication harness: resuming, staleness, the verdict rule, and the stored scorecard."""

import runpy
import warnings
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from corrreg.replication import running
from corrreg.replication.reporting import brief, contest, estimate, leads, printed
from corrreg.replication.running import fingerprint, installed_code, repeat
from corrreg.replication.scoring import (
    CHECKS,
    COLUMNS,
    EDGE_SHARES,
    FIRST,
    SCORECARD,
    Scorecard,
    heading,
    save,
    score,
)
from corrreg.replication.tuning import EDGES, path_edges
from corrreg.replication.verdicts import (
    PAPERS,
    UNSCORED,
    VERDICTS,
    items_of,
    score_leads,
    score_values,
    verdict,
)

ROOT = Path(__file__).parents[1]
STUDY = ROOT / "nbs" / "replication"
OPEN = np.nan


@pytest.fixture(autouse=True)
def full_run_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CORRREG_QUICK", raising=False)
    monkeypatch.setenv("CORRREG_JOBS", "1")


def logged(case, seed):
    """Notes each call in a file, and is interrupted at seed 3 while the file `stop` exists."""
    if seed == 3 and Path("stop").exists():
        raise KeyboardInterrupt
    with open("calls", "a") as log:
        log.write(str(seed))
    return {"method": {"draw": np.random.default_rng(seed).random()}}


def test_an_interrupted_run_resumes_where_it_stopped():
    Path("stop").touch()
    with pytest.raises(KeyboardInterrupt):
        repeat(logged, cases=["a"], times=6)
    Path("stop").unlink()
    runs = repeat(logged, cases=["a"], times=6)
    assert Path("calls").read_text() == "012345"
    assert runs.draw.tolist() == [np.random.default_rng(seed).random() for seed in range(6)]


@pytest.mark.parametrize("length", [0, 20])
def test_a_damaged_entry_is_computed_again(length):
    first = repeat(logged, cases=["a"], times=1)
    (entry,) = running.CACHE.glob("*/*")
    entry.write_bytes(entry.read_bytes()[:length])
    assert repeat(logged, cases=["a"], times=1).equals(first) and Path("calls").read_text() == "00"


EXPERIMENT = """
import numpy as np
from corrreg import Lasso

GRID, MODELS, NAMES = [1.0], {"Lasso": Lasso(alpha=2.0)}, {"a", "b"}
TABLE = {"shift": lambda x: x + 3}
DATA, CASE = np.full(2000, 4.0), 5

class Scale:
    def of(self, x):
        return 6 * x

def helper(depth=1, *, extra=7):
    return helper(0, extra=extra) if depth else sum(GRID) + 8 * extra

def make(enclosed):
    def experiment(data, case, seed):
        parts = [helper(), TABLE["shift"](0), data[1000], case, Scale().of(1), enclosed, len(NAMES), 10]
        return {"m": {"result": sum(parts) + np.max([MODELS[name].alpha for name in ["Lasso"]])}}
    return experiment

experiment = make(9)
"""


def result_of(source):
    scope = {"__name__": "__main__"}
    exec(source, scope)
    return repeat(scope["experiment"], scope["DATA"], cases=[scope["CASE"]], times=1).result.item()


@pytest.mark.parametrize(
    "old, new, change",
    [
        ("NAMES), 10]", "NAMES), 11]", 1),
        ("8 * extra", "9 * extra", 7),
        ("extra=7", "extra=8", 8),
        ("[1.0]", "[1.0, 2.0]", 2),
        ("alpha=2.0", "alpha=2.5", 0.5),
        ("x + 3", "x - 3", -6),
        ("6 * x", "7 * x", 1),
        ("make(9)", "make(10)", 1),
        ('"a", "b"', '"a"', -1),
        ("4.0), 5", "4.0), 6", 1),
        ("\nclass", "DATA[1000] = 5\nclass", 1),
    ],
    ids="body helper default grid estimator lambda method closure set case data".split(),
)
def test_a_changed_experiment_is_never_served_from_the_cache(old, new, change):
    assert EXPERIMENT.count(old) == 1
    before = result_of(EXPERIMENT)
    assert result_of(EXPERIMENT.replace(old, new)) - before == change


def test_comments_and_unrelated_names_keep_the_cache():
    result_of(EXPERIMENT)
    result_of("# a remark\nUNUSED = 1\n" + EXPERIMENT)
    assert len(list(running.CACHE.glob("*/*"))) == 1


def test_a_home_made_module_counts_by_its_text(tmp_path, monkeypatch):
    (tmp_path / "my_settings.py").write_text("RHO = 0.7")
    monkeypatch.syspath_prepend(tmp_path)
    module = __import__("my_settings")
    before = fingerprint(lambda: module.RHO)
    assert fingerprint(lambda: module.RHO) == before
    (tmp_path / "my_settings.py").write_text("RHO = 0.8")
    assert fingerprint(lambda: module.RHO) != before


def test_a_changed_package_or_library_voids_the_cache(tmp_path, monkeypatch):
    assert running.INSTALLED_CODE == installed_code(running.PACKAGE)
    source = tmp_path / "package" / "core" / "solver.py"
    source.parent.mkdir(parents=True)
    for code, release in [("a = 1", "1"), ("a = 1", "1"), ("a = 2", "1"), ("a = 2", "2")]:
        source.write_text(code)
        monkeypatch.setattr(running, "version", lambda name, release=release: release)
        monkeypatch.setattr(running, "INSTALLED_CODE", installed_code(tmp_path / "package"))
        repeat(logged, cases=["a"], times=1)
    assert Path("calls").read_text() == "000"


def test_the_studys_own_code_counts_only_where_an_experiment_uses_it(tmp_path, monkeypatch):
    (folder := tmp_path / "package" / "replication").mkdir(parents=True)
    digests = [installed_code(folder.parent)]
    for name in ["scoring.py", "running.py"]:
        (folder / name).write_text("a = 1")
        digests.append(installed_code(folder.parent))
    assert digests[0] == digests[1] != digests[2]

    before = fingerprint(lambda: path_edges)
    monkeypatch.setattr("corrreg.replication.tuning.EDGES", EDGES[::-1])
    assert fingerprint(lambda: path_edges) != before


def test_a_cached_result_repeats_its_warning():
    def troubled(case, seed):
        warnings.warn("not converged", ConvergenceWarning, stacklevel=1)
        return logged(case, seed)

    for _ in range(2):
        with pytest.warns(ConvergenceWarning, match="not converged") as caught:
            repeat(troubled, cases=["a"], times=2)
        assert len(caught) == 1
    assert Path("calls").read_text() == "01"


@pytest.mark.parametrize("jobs", ["0", "two", "1.5"])
def test_a_bad_number_of_workers_is_named(jobs, monkeypatch):
    monkeypatch.setenv("CORRREG_JOBS", jobs)
    with pytest.raises(ValueError, match="CORRREG_JOBS"):
        repeat(logged, cases=["a"], times=1)


def test_the_script_runs_workers_shows_progress_and_resumes_in_a_new_kernel(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CORRREG_JOBS", "2")
    source = """
import os, warnings
from corrreg.replication.running import repeat
def where(case, seed):
    return {name: {"process": os.getpid()} for name in {"a", "b", "c"}}
processes = repeat(where, cases=["x"], times=4).process
assert os.getpid() not in set(processes)
print(processes.tolist())
"""
    path, texts = tmp_path / "study.ipynb", []
    cells = [nbformat.v4.new_code_cell(code) for code in [source, "warnings.warn('look')"]]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
    for bar_expected in [True, False]:
        runpy.run_path(str(ROOT / "scripts" / "reproduce.py"))["main"]([str(path)])
        (result,), (warning,) = (cell.outputs for cell in nbformat.read(path, 4).cells)
        assert ("4/4" in capsys.readouterr().err) == bar_expected and "look" in warning.text
        texts.append(result.text)
    assert texts[0] == texts[1]


@pytest.mark.parametrize(
    "scores, expected",
    [
        ([1, 1, 1, 0], "replicates"),
        ([1, 1, 0, 0], "partly"),
        ([1, 0, 0], "partly"),
        ([1, 0, 0, 0], "does not replicate"),
        ([OPEN, 0], "does not replicate"),
        ([1, 1, OPEN], "replicates"),
        ([1, OPEN], "partly"),
        ([1, OPEN, OPEN], "partly"),
        ([1, OPEN, OPEN, OPEN], "inconclusive"),
        ([0, OPEN, OPEN, OPEN], "inconclusive"),
        ([OPEN], "inconclusive"),
    ],
)
def test_the_thresholds_of_a_verdict(scores, expected):
    assert verdict(scores) == expected


@pytest.mark.parametrize("scores", [[], [1, 0.5]])
def test_no_verdict_without_scores(scores):
    with pytest.raises(ValueError, match="at least one check"):
        verdict(scores)


@pytest.mark.parametrize(
    "quantity, published, published_se, our_se, allowed",
    [
        ("error", 100, 3, 4, 10),
        ("error", 100, np.nan, 4, 8 * np.sqrt(2)),
        ("error", 100, 0.1, 0.1, 5),
        ("share", 0.5, np.nan, 0, 0.05),
        ("columns", 6, np.nan, 0, 1),
        ("columns", 200, np.nan, 0, 20),
        ("coefficient", -1.5, np.nan, 0, 0.15),
        ("tissues", 58, np.nan, 2.6, 2),
    ],
)
def test_how_far_a_value_may_be_off(quantity, published, published_se, our_se, allowed):
    ours = published + allowed * np.array([-1.01, -1, 1, 1.01])
    assert score_values(published, published_se, ours, our_se, quantity).tolist() == [0, 1, 1, 0]


def test_a_value_that_agrees_only_through_huge_noise_is_open():
    np.testing.assert_array_equal(score_values(64, 4, [131, 64, 300], 68, "error"), [OPEN, 1, 0])


def test_a_tie_is_no_lead():
    scores = score_leads([0, 1, 2, 2.1, 0.1], [0, 1, 1, 1, 0], published=2)
    np.testing.assert_array_equal(scores, [0, OPEN, OPEN, 1, 1])


def test_a_lead_is_contradicted_below_zero_or_below_the_published_one():
    scores = score_leads([-2.1, -1.9, 1, 1, 2.1], 1, published=[0.1, 0.1, 3.8, 3.9, 50])
    np.testing.assert_array_equal(scores, [0, OPEN, OPEN, 0, 1])


@pytest.mark.parametrize("true_lead, wrong, at_most", [(0, 1, 0.03), (1, 0, 0.01), (3, 0, 0.01)])
def test_how_often_the_rule_errs(true_lead, wrong, at_most):
    """A useless method is seldom confirmed, and a paper that is exactly right is seldom contradicted."""
    ours = true_lead + np.random.default_rng(0).normal(size=20_000)
    assert np.mean(score_leads(ours, 1, published=max(true_lead, 1)) == wrong) < at_most


def outcomes(card):
    return {claim: row[COLUMNS.index("verdict")] for (_, claim, _), row in card.rows.items()}


def test_reproducing_cclassos_table_2_exactly_is_no_failure():
    right = {"Lasso": 30, "elastic net": 31, "ccLasso": 32}
    runs = pd.DataFrame(
        {"case": "leukemia", "seed": tissue, "method": method, "right": tissue < count}
        for method, count in right.items()
        for tissue in range(34)
    )
    table = printed(["leukemia"], {"Lasso": "0.8824", "elastic net": "0.9118", "ccLasso": "0.9412"})
    card = Scorecard("ccLasso", own=["ccLasso"])
    card.beats("Table 2", "a", contest(runs, "right", card.own, ["Lasso", "elastic net"], table, sign=1))
    card.values("Table 2", "a", 34 * table, 34 * estimate(runs, "right"), "tissues")
    assert list(outcomes(card).values()) == ["inconclusive", "replicates", "replicates"]


def test_the_rivals_cells_cannot_carry_a_papers_own_method():
    rivals = {"Lasso": "7 6 8", "elastic net": "15 14 8", "ridge": "15 15 8"}
    theirs, ours = (printed("ABC", rivals | {"corr-net": row}) for row in ["15 15 8", "5 5 5"])
    card = Scorecard("Elastic corr-net", own=["corr-net"])
    card.values("Table 3", "hits", theirs, ours.assign(se=0.1), "columns")
    assert outcomes(card) == {"Values: hits": "does not replicate", "Rivals' values: hits": "replicates"}


def paired_runs(n):
    luck, noise = np.random.default_rng(0).normal(size=(2, n))
    errors = {"new": luck, "old": luck + 1 + noise / 2}
    frames = [pd.DataFrame({"case": "a", "seed": range(n), "method": m, "error": errors[m]}) for m in errors]
    return pd.concat(frames).sample(frac=1, random_state=0), errors


def test_estimates_and_leads_agree_with_scipy_and_with_theory():
    runs, errors = paired_runs(2000)
    assert estimate(runs, "error").loc[("a", "old"), "se"] == pytest.approx(stats.sem(errors["old"]))
    median_se = estimate(runs, "error", median=True).loc[("a", "new"), "se"]
    assert median_se == pytest.approx(np.sqrt(np.pi / 2 / 2000), rel=0.3)
    ((lead, se),) = leads(runs, "error", "new", ["old"]).to_numpy()
    assert lead / se == pytest.approx(stats.ttest_rel(errors["old"], errors["new"]).statistic)
    assert leads(runs, "error", "new", ["old"], sign=1).value.item() == -lead


def test_a_printed_table_is_read_and_shown():
    table = printed(["a", "b"], {"x": "12.46(2.0) -", "y": "708345.9 0.0958(0.004)"}, replications=4)
    assert [brief(*row) for row in table.to_numpy()] == ["12.5 (1.0)", "708346", "0.0958 (0.0020)"]
    assert [brief(100.0), brief(0.0), brief(0.9755), brief(42.254)] == ["100", "0", "0.9755", "42.25"]


def filled(paper):
    card = Scorecard(paper, own=["new"])
    for item in items_of(paper):
        card.illustration(item, "a picture", "a chapter")
    return card


def test_saving_replaces_one_papers_rows_and_keeps_the_others():
    runs, _ = paired_runs(50)
    runs["error"] += 5
    card = filled("ULasso")
    card.beats("Table 1", "new wins", contest(runs, "error", ["new"], ["old"], 1.0))
    card.matches("Table 1", "old is level", contest(runs, "error", ["old"], ["new"], 0.0))
    card.note_edges("trial", runs.assign(**{"alpha at edge": runs.seed < 10}).reset_index(drop=True))
    save(card)
    save(filled("ccLasso"))
    stored = pd.read_csv(SCORECARD).set_index("claim")
    assert stored.verdict["Comparison: new wins"] == "replicates"
    assert stored.verdict["Comparison: old is level"] == "does not replicate"
    assert stored.reason["Comparison: old is level"] == "In the one comparison, the method is clearly behind."
    assert pd.read_csv(EDGE_SHARES)[["alpha at edge", "runs"]].to_numpy().tolist() == [[0.2, 50]] * 2
    save(filled("ULasso"))
    assert pd.read_csv(SCORECARD).paper.tolist() == ["ccLasso"] * 8 + ["ULasso"] * 6


def test_a_later_reading_stands_beside_the_first_and_cannot_replace_it():
    card = Scorecard("ULasso", own=[])
    card.holds("Figure 1", "it holds", [True], "so it does", "another grid")
    with pytest.raises(ValueError, match="no verdict on Figure 1"):
        save(card)
    card.holds("Figure 1", "it holds", [False], "it does not")
    assert [(row[5], row[7]) for row in card.rows.values()] == [
        ("replicates", "found afterwards: another grid"),
        ("does not replicate", FIRST),
    ]


def test_a_missing_or_unknown_item_is_refused():
    card = Scorecard("ULasso", own=[])
    with pytest.raises(ValueError, match="has no Figure 5"):
        card.illustration("Figure 5", "", "")
    with pytest.raises(ValueError, match="no verdict on Figure 1, .*Table 2"):
        save(card)


def test_a_quick_run_is_short_and_touches_neither_cache_nor_scorecard(monkeypatch):
    repeat(logged, cases=["a"], times=1)
    monkeypatch.setenv("CORRREG_QUICK", "1")
    before = set(Path().rglob("*"))
    assert len(repeat(logged, cases=["a"], times=50)) == 2
    save(filled("ULasso"))
    assert set(Path().rglob("*")) == before and Path("calls").read_text() == "001"


def test_the_stored_scorecard_covers_all_fifty_items():
    card = pd.read_csv(STUDY / SCORECARD)
    assert card.columns.tolist() == [
        "paper",
        "item",
        "claim",
        "published",
        "ours",
        "verdict",
        "reason",
        "reading",
    ]
    expected, first = (
        {(paper, item) for paper in PAPERS for item in items_of(paper)},
        card[card.reading == FIRST],
    )
    assert len(expected) == 50 and set(zip(first.paper, first["item"], strict=True)) == expected
    assert card.notna().all(axis=None) and set(card.verdict) <= {*VERDICTS, *UNSCORED}


def test_every_stored_row_has_a_sentence_and_labelled_numbers():
    card = pd.read_csv(STUDY / SCORECARD)
    assert (
        card.reason.str.fullmatch(r"[A-Z].{20,}\.").all() and not card.reason.str.contains(r"\. [A-Z]").any()
    )
    assert not (card.published + " | " + card.ours).str.contains(r"[\d)], -?[\d.]+(?:,| \(|$)").any()


def test_every_later_reading_has_a_first_one():
    card = pd.read_csv(STUDY / SCORECARD)
    assert card.groupby(["paper", "item", "claim"]).reading.agg(lambda r: sum(r == FIRST)).eq(1).all()
    assert card.reading[card.reading != FIRST].str.startswith("found afterwards: ").all()


def test_the_stored_checks_give_the_stored_verdicts_and_the_published_numbers_never_fail():
    key = ["paper", "item", "claim", "reading"]
    card = pd.read_csv(STUDY / SCORECARD).set_index(key).verdict.to_dict()
    rows = pd.read_csv(STUDY / CHECKS).loc[lambda checks: ~checks.claim.str.startswith("Own")].groupby(key)
    assert set(rows.groups) == {row for row in card if row[2].startswith(("Values", "Rivals", "Comparison"))}
    for row, checks in rows:
        (test,) = checks.test.unique()
        assert verdict(score(checks, test)) == card[row]
        exact = score(checks.assign(ours=checks.published), test)
        assert not np.any(exact == 0) and (test in ("ahead", "level") or np.all(exact == 1))


def test_every_paper_records_its_edges():
    edges = pd.read_csv(STUDY / EDGE_SHARES)
    assert set(edges.paper) == set(PAPERS) and edges["alpha at edge"].between(0, 1).all()


def test_the_stored_notebooks_show_the_full_run_behind_the_scorecard():
    notebooks = [nbformat.read(path, 4) for path in STUDY.glob("*.ipynb")]
    outputs = [output for book in notebooks for cell in book.cells for output in cell.get("outputs", [])]
    shown = "".join(output.get("text", "") for output in outputs)
    assert "A quick run" not in shown
    for row in pd.read_csv(STUDY / SCORECARD).itertuples():
        assert f"{heading(row.item, row.claim, row.verdict, row.reading)}\n    {row.reason}" in shown
