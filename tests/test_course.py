"""The course's folded solutions are right, and its checks tell a right answer from a wrong one."""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib as mpl
import nbformat
import pytest
from bs4 import BeautifulSoup

from corrreg.datasets import DataUnavailableError

COURSE = Path(__file__).parents[1] / "nbs" / "course"
LESSONS = [path for path in sorted(COURSE.glob("*.ipynb")) if '"# Lesson ' in path.read_text("utf-8")]
FOLDED = re.compile(r"<details>.*?</details>", re.DOTALL)
CODE = re.compile(r"```python\n(.*?)```", re.DOTALL)
CHECKED = re.compile(r"^check\((\w+)\)$", re.MULTILINE)

# Slips that a student might make, as edits to the worked solution.
MISTAKES = {
    "inflation": [
        ("1 / (1 - np.array(shares))", "shares"),
        ("sion()", "sion(fit_intercept=False)"),
        ("np.array(shares)", "np.array(shares) ** 2"),
        ("1 / (1 - np.array(shares))", "1 / np.sqrt(1 - np.array(shares))"),
        ("np.delete(X, j, axis=1)", "X[:, [j - 1]]"),
    ],
    "ridge": [
        ("return b / X.std(axis=0)", "return b"),
        ("return b / X", "return b * X"),
        ("alpha2 * np.eye(p)", "alpha2 / n * np.eye(p)"),
        ("alpha2 * np.eye(p)", "alpha2 / 2 * np.eye(p)"),
        ("alpha2 * np.eye(p)", "alpha2"),
        ("std(axis=0)", "std(axis=0, ddof=1)"),
        ("(X - X.mean(axis=0))", "X"),
    ],
    "soft_threshold": [
        ("np.sign(c) * ", ""),
        ("- alpha, 0)", "- alpha, 0)[:, None]"),
        ("np.sign(c) * np.maximum(np.abs(c) - alpha, 0)", "c * (np.abs(c) > alpha)"),
        ("np.sign(c) * np.maximum(np.abs(c) - alpha, 0)", "c - alpha * np.sign(c)"),
        ("- alpha", "- alpha / 2"),
    ],
    "is_optimal": [
        ("balanced and ", ""),
        ("balanced and np.all(np.abs(g[~used]) <= alpha + 1e-6)", "balanced"),
        ("g[used] - alpha * np.sign(b[used])", "np.abs(g[used]) - alpha"),
        ("np.abs(g[~used])", "g[~used]"),
        ("c - R @ b", "R @ b - c"),
        ("b != 0", "b > 0"),
        ("1e-6", "1e-2"),
        ("return balanced", "return used.any() and balanced"),
    ],
    "fusion_matrix": [
        (" / len(R)", ""),
        ("np.sign(between) * ", ""),
        (" - np.diag(np.diag(R))", ""),
        ("between**2", "np.abs(between)"),
        ("1 - np.abs(between)", "1 - between"),
        (" / len(R)", " * 2 / len(R)"),
    ],
    "cc_lasso": [
        ("np.abs(correlations)", "correlations"),
        (" ** 2", ""),
        ("(1 - np.abs(correlations)) ** 2", "1 - correlations**2"),
        ("Lasso(alpha, ", "Lasso(2.0, "),
    ],
    "representative": [
        ("Z @ np.sign(Z.T @ Z[:, 0])", "Z.sum(axis=1)"),
        (" / X.std(axis=0)", ""),
        (" / total.std()", " / X.shape[1]"),
        ("Z @ np.sign(Z.T @ Z[:, 0])", "Z[:, 0]"),
        ("Z[:, 0]", "Z[:, 1]"),
    ],
    "group_threshold": [
        ("length > t", "length > 0"),
        ("np.linalg.norm(c)", "np.abs(c).sum()"),
        ("np.linalg.norm(c)", "c @ c"),
        ("c * (1 - t / length)", "c"),
        ("c * (1 - t / length)", "c / 2 ** (len(c) - 1)"),
        ("c * (1 - t / length)", "np.sign(c) * np.maximum(np.abs(c) - t, 0)"),
    ],
    "second_kink": [
        ("(1, -1)", "(1,)"),
        ("(1, -1)", "(np.sign(c[k]),)"),
        ("argmax(np.abs(c))", "argmax(c)"),
        ("np.sign(c[k]) * r", "r"),
        ("np.delete(R[k], k)", "0"),
    ],
    "proximal_gradient": [
        ("alpha / L", "alpha"),
        ("range(steps)", "range(10)"),
        # The rest converge to the Lasso's solution, but are not the method that was asked for.
        ("range(steps)", "range(steps + 1)"),
        ("range(steps)", "range(10_000)"),
        ("np.linalg.eigvalsh(R)[-1]", "np.trace(R)"),
        ("np.linalg.eigvalsh(R)[-1]", "np.linalg.eigvalsh(R)[-1] / 1.5"),
        ("np.zeros(len(c))", "np.ones(len(c))"),
        (
            "        b = np.sign",
            "        b[:5] = target[:5]\n        target = b + (c - R @ b) / L\n        b = np.sign",
        ),
    ],
    "honest_error": [
        ("X[train].T, y[train]", "X.T, y"),
        ("np.abs(correlations)", "correlations"),
        ("np.ones(len(X)), ", ""),
        ("kept[train], y[train]", "kept, y"),
        ("np.corrcoef", "np.cov"),
        ("extend(y[test] - kept[test] @ coef)", "append(np.mean((y[test] - kept[test] @ coef) ** 2) ** 0.5)"),
    ],
    "mean_overlap": [
        ("supports[:i]", "supports"),
        ("supports[:i]", "supports[:i][-1:]"),
        ("np.sum(a | b)", "np.sum(a)"),
        ("np.sum(a & b) / np.sum(a | b)", "np.mean(a == b)"),
    ],
    "combine_splits": [
        ("2 * np.median", "np.median"),
        ("np.median", "np.mean"),
        ("np.median", "np.min"),
        ("selected.sum(axis=1, keepdims=True)", "raw.shape[1]"),
        ("selected.sum(axis=1, keepdims=True)", "selected.sum(axis=0)"),
        ("np.median(corrected", "np.nanmedian(np.where(selected, corrected, np.nan)"),
        ("np.minimum(2 * np.median(corrected, axis=0), 1)", "2 * np.median(corrected, axis=0)"),
    ],
    "credible_set": [
        (" + 1]", "]"),
        (" - exponents.max()", ""),
        ("t**2 / 2", "t**2"),
        ("t**2 / 2", "np.abs(t)"),
        ("np.argsort(-weights)", "np.argsort(-t)"),
        ("< coverage", "< 0.95"),
        (" / weights.sum()", ""),
    ],
    "logistic_correlations": [
        ("y - mu", "mu - y"),
        (" / len(y)", ""),
        ("b0 + Z", "Z"),
        ("np.exp(-(", "np.exp(("),
        ("y - mu", "y - (mu > 0.5)"),
        ("y - mu", "y - b0 - Z @ b"),
    ],
    "concordance": [
        (" & event[:, None]", ""),
        ("event[:, None]", "event"),
        ("event[:, None]", "event[:, None] & event"),
        ("0.5 * ", "0 * "),
        ("> risk", "< risk"),
        ("< time", "<= time"),
    ],
}


def cells(path, kind):
    return [cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == kind]


def solutions(path):
    folds = FOLDED.findall("\n".join(cells(path, "markdown")))
    return [code for fold in folds for code in CODE.findall(fold)]


def by_exercise(sources):
    return {name: (p, code) for p in LESSONS for code in sources(p) for name in CHECKED.findall(code)}


STUBS, ANSWERS = by_exercise(lambda path: cells(path, "code")), by_exercise(solutions)


@pytest.fixture(autouse=True)
def in_the_course(monkeypatch):
    monkeypatch.syspath_prepend(COURSE)
    with mpl.rc_context():
        yield


def run(path, code):
    """Run `code` after the lesson's first cell, which holds its imports."""
    exec(f"{cells(path, 'code')[0]}\n{code}", {})


def test_every_exercise_has_a_stub_a_check_a_solution_and_mistakes():
    from checks import CHECKS

    assert STUBS.keys() == CHECKS.keys() == ANSWERS.keys() == MISTAKES.keys()


each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


@each_lesson
def test_a_lesson_is_offline_and_has_exercises_with_solutions_that_run(path):
    text = "\n".join(cells(path, "markdown"))
    exercises = re.findall(r"^\*\*(\d)\. ([\w ]+)\.\*\*", text, re.MULTILINE)
    kinds = 2 * ["Conceptual"] + 2 * ["On paper"] + 2 * ["In code"] + ["Open analysis"]
    assert exercises == [(str(number), kind) for number, kind in enumerate(kinds, 1)]
    assert len(exercises) == len(FOLDED.findall(text))
    *offline, _ = solutions(path)
    assert "fetch_" not in "".join(cells(path, "code") + offline)
    for code in offline:
        if not CHECKED.search(code):
            run(path, code)


@each_lesson
def test_the_open_analysis_finds_what_its_solution_says(path):
    code = solutions(path)[-1]
    assert "fetch_" in code and "assert " in code
    try:
        run(path, code)
    except DataUnavailableError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))


@each_lesson
def test_a_lesson_imports_only_public_names_and_describes_its_figures(path):
    code = "\n".join(cells(path, "code") + solutions(path))
    assert set(re.findall(r"(?:from|import) (corrreg\S*)", code)) <= {
        "corrreg",
        "corrreg.datasets",
        "corrreg.plots",
    }
    for cell in nbformat.read(path, as_version=4).cells:
        draws = any("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
        assert draws == cell.source.startswith("#| fig-alt: "), cell.source


@pytest.mark.parametrize("name", STUBS)
def test_a_stub_gets_a_reminder_and_its_solution_passes(name, capsys):
    run(*STUBS[name])
    assert capsys.readouterr().out.startswith(f"{name} returns nothing yet")
    run(*ANSWERS[name])
    assert capsys.readouterr().out == f"{name} is correct.\n"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("name", "right", "wrong"), [(k, *edit) for k in MISTAKES for edit in MISTAKES[k]])
def test_a_check_rejects_a_mistake(name, right, wrong):
    path, code = ANSWERS[name]
    assert right in code
    with pytest.raises(AssertionError, match=rf"^{name}: \w"):
        run(path, code.replace(right, wrong))


def test_a_renamed_function_is_told_the_names():
    from checks import check

    with pytest.raises(ValueError, match="soft_threshold"):
        check(lambda c, alpha: c)


@pytest.mark.filterwarnings("error")
def test_each_control_of_the_explorer_redraws_it_and_its_answers_hold(monkeypatch):
    path, explorer, pictures = COURSE / "09_explorer.ipynb", {}, []

    class Handle:
        def update(self, image):
            pictures.append(image.data)

    monkeypatch.setattr("IPython.display.display", lambda *_, **__: Handle())
    exec("\n".join(cells(path, "code") + solutions(path)), explorer)
    moves = [("r", -0.95), ("alpha2", 1), ("alpha", 25), ("method", "Lasso"), ("alpha", 0.01)]
    for name, value in moves:
        explorer["controls"][name].value = value
    assert len(set(pictures)) == len(moves) and explorer["controls"]["alpha2"].disabled


@pytest.fixture(scope="module")
def handouts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("handouts")
    subprocess.run([sys.executable, COURSE.parents[1] / "scripts" / "handouts.py", folder], check=True)
    return folder


def test_student_copies_keep_the_exercises_and_nothing_that_needs_the_repository(handouts):
    copies = sorted((handouts / "students").glob("*.ipynb"))
    assert [path.name for path in copies] == [path.name for path in LESSONS] + ["09_explorer.ipynb"]
    for path in copies:
        notebook = nbformat.read(path, as_version=4)
        nbformat.validate(notebook)
        text = "\n".join(cell.source for cell in notebook.cells)
        assert not re.search(r"</?details>|```python|\.\./|#\|", text)
        assert not any(cell.get("outputs") for cell in notebook.cells)
        links = re.findall(r"\]\((\S+?)\)", "\n".join(cells(path, "markdown")))
        assert all((path.parent / link).exists() for link in links)
        original = "\n".join(cells(COURSE / path.name, "markdown"))
        assert re.findall(r"\*\*\d\. .+?\*\*", text) == re.findall(r"\*\*\d\. .+?\*\*", original)
        assert len(cells(path, "code")) == len(cells(COURSE / path.name, "code"))


def test_student_copies_run_in_their_own_folder(handouts):
    # The lessons themselves are run as notebooks. Here are the cells that import, check or read a file.
    copies = (handouts / "students").glob("*.ipynb")
    needy = [
        code for path in copies for code in cells(path, "code") if re.search(r"import |check\(|read_", code)
    ]
    assert any("read_csv" in code for code in needy)
    code = "\n".join([*needy, "import checks; print(checks.__file__)"])
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=handouts / "students", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("returns nothing yet") == len(STUBS)
    assert Path(done.stdout.splitlines()[-1]).samefile(handouts / "students" / "checks.py")


@each_lesson
def test_slides_show_every_section_figure_and_exercise_but_no_solution(path, handouts):
    page = BeautifulSoup((handouts / "slides" / f"{path.stem}.html").read_text("utf-8"), "html.parser")
    slides = page.select_one(".slides")
    assert not slides.select("details, a[href$='.ipynb']") and "fig-alt" not in slides.text
    assert [notes.extract() for notes in slides.select("aside.notes")]
    text, code = "\n".join(cells(path, "markdown")), "\n".join(cells(path, "code"))
    shown = {heading.text.rstrip("¶") for heading in slides.select("h1, h2, h3")}
    assert shown >= set(re.findall(r"^## (.+)", text, re.MULTILINE))
    assert [image["alt"] for image in slides.select("img")] == re.findall(r"#\| fig-alt: (.+)", code)
    assert all(formula in slides.text for formula in re.findall(r"\\tag\{\d\}", text))
    assert all(exercise in slides.text for exercise in re.findall(r"\*\*(\d\. .+?)\*\*", text))
