"""The course's folded solutions are right, and its checks tell a right answer from a wrong one."""

import re
from pathlib import Path

import matplotlib as mpl
import nbformat
import pytest

COURSE = Path(__file__).parents[1] / "nbs" / "course"
LESSONS = sorted(COURSE.glob("0[1-6]_*.ipynb"))
FOLDED = re.compile(r"<details>.*?</details>", re.DOTALL)
CODE = re.compile(r"```python\n(.*?)```", re.DOTALL)
CHECKED = re.compile(r"^check\((\w+)\)$", re.MULTILINE)

# Slips that a student might make, as edits to the worked solution.
MISTAKES = {
    "inflation": [("1 / (1 - np.array(shares))", "shares"), ("sion()", "sion(fit_intercept=False)")],
    "ridge": [("return b / X.std(axis=0)", "return b"), ("alpha2 * np.eye(p)", "alpha2 / n * np.eye(p)")],
    "soft_threshold": [("np.sign(c) * ", ""), ("- alpha, 0)", "- alpha, 0)[:, None]")],
    "is_optimal": [
        ("balanced and ", ""),
        ("balanced and np.all(np.abs(pull[~used]) <= alpha + 1e-6)", "balanced"),
        ("pull[used] - alpha * np.sign(b[used])", "np.abs(pull[used]) - alpha"),
        ("np.abs(pull[~used])", "pull[~used]"),
    ],
    "fusion_matrix": [(" / len(R)", ""), ("np.sign(between) * ", ""), (" - np.diag(np.diag(R))", "")],
    "cc_lasso": [("np.abs(correlations)", "correlations"), (" ** 2", "")],
    "representative": [("Z @ np.sign(Z.T @ Z[:, 0])", "Z.sum(axis=1)"), (" / X.std(axis=0)", "")],
    "group_threshold": [("length > t", "length > 0"), ("np.linalg.norm(c)", "np.abs(c).sum()")],
    "second_kink": [("(1, -1)", "(1,)"), ("(1, -1)", "(np.sign(c[k]),)"), ("argmax(np.abs(c))", "argmax(c)")],
    "proximal_gradient": [("alpha / L", "alpha"), ("range(steps)", "range(10)")],
    "honest_error": [("X[train].T, y[train]", "X.T, y"), ("np.abs(correlations)", "correlations")],
    "mean_overlap": [("supports[:i]", "supports"), ("np.sum(a | b)", "np.sum(a)")],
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


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_is_offline_and_has_exercises_with_solutions_that_run(path):
    text = "\n".join(cells(path, "markdown"))
    exercises = re.findall(r"^\*\*\d\. (On paper|In code)\.\*\*", text, re.MULTILINE)
    assert 3 <= len(exercises) == len(FOLDED.findall(text)) <= 5 and len(set(exercises)) == 2
    assert "fetch_" not in "".join(cells(path, "code") + solutions(path))
    for code in solutions(path):
        if not CHECKED.search(code):
            run(path, code)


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
