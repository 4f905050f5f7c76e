"""The stored run as tables and sentences, for nbs/benchmarks.ipynb and the README."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from certify import ACCURACY
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

RESULTS = Path(__file__).resolve().parent / "results"
LOSSES = {"gaussian": "squared", "binomial": "logistic", "multinomial": "softmax"}
LOSSES |= {"poisson": "Poisson", "cox": "Cox"}
HALF, RIDGES = "cv.glmnet(alpha=0.5)", ["ElasticNet(alpha=0)", "RidgeCV"]


def stored() -> tuple[dict, pd.DataFrame]:
    return json.loads((RESULTS / "run.json").read_text()), pd.read_csv(RESULTS / "timings.csv")


def provenance(run: dict) -> str:
    said = f"Measured in one run at commit {run['commit']}, on {run['machine']['processor']}."
    if run["smoke"]:
        return f"{said} **It was a smoke run on tiny inputs, so these figures mean nothing.**"
    return f"{said} **It ran only some of the races.**" if run["choices"] else said


def figure(number: float) -> str:
    """Two significant digits, or a whole number."""
    if not np.isfinite(number):
        return "–"
    return f"{number:.0f}" if number >= 9.95 else f"{number:#.2g}"


def bounded(number: float, over: bool = False, under: bool = False) -> str:
    """A figure that the truth may exceed, or fall short of, because a fit was stopped."""
    if np.isnan(number):
        return "–"
    return "unknown" if over and under else "over " * bool(over) + "under " * bool(under) + figure(number)


def geometric_mean(numbers: pd.Series) -> float:
    """Not a number if any is missing, so that a failed fit cannot improve a mean."""
    return float(np.exp(np.log(numbers.astype(float)).mean(skipna=False)))


def outcome(runs: pd.DataFrame) -> dict:
    """One solver on one task: its mean over the splits, or its quickest path that the referee accepts."""
    last = runs.iloc[-1]
    if last.part == "paths" and (accepted := runs.seconds[runs.gap <= ACCURACY]).size:
        return {"status": "done", "seconds": accepted.min(), "error": np.nan}
    status = "inaccurate" if last.part == "paths" and last.status == "done" else last.status
    seconds = last.seconds if last.part == "paths" else runs.seconds.mean()
    return {
        "status": status,
        "seconds": seconds if status in ["done", "stopped"] else np.nan,
        "error": runs.error.mean() / runs.null_error.mean() if status == "done" else np.nan,
    }


class Part:
    """One part of the run. `seconds`, `error` and `status` are tables of tasks by solvers."""

    def __init__(self, timings: pd.DataFrame, name: str) -> None:
        self.runs = runs = timings[timings.part == name]
        self.tasks = runs.groupby("task", sort=False).first().rename_axis(None)
        self.peers = list(runs.solver[runs.library != "corrreg"].unique())
        self.ours = list(runs.solver[runs.library == "corrreg"].unique())
        cells = pd.DataFrame({key: outcome(its) for key, its in runs.groupby(["task", "solver"])}).T
        self.status, seconds, error = (
            cells[column].unstack().reindex(index=self.tasks.index, columns=self.ours + self.peers)
            for column in ["status", "seconds", "error"]
        )
        self.seconds, self.error = seconds.astype(float), error.astype(float)
        self.stopped = self.status == "stopped"

    def sizes(self) -> pd.Series:
        return self.tasks.n.map("{:.0f} × ".format) + self.tasks.p.map("{:.0f}".format)

    def cell(self, task: str, solver: str, error: bool = True) -> str:
        status, seconds = self.status.loc[task, solver], figure(self.seconds.loc[task, solver])
        if status != "done":
            return f"over {seconds} s" if status == "stopped" else "–" if pd.isna(status) else status
        error = error and pd.notna(self.error.loc[task, solver])
        return f"{seconds} s ({self.error.loc[task, solver]:.3f})" if error else f"{seconds} s"

    def table(self, solvers: list[str] | None = None, error: bool = True) -> pd.DataFrame:
        """Each solver's seconds on each task, with its held-out error in brackets."""
        cells = {
            solver: [self.cell(task, solver, error) for task in self.tasks.index]
            for solver in solvers or self.ours + self.peers
        }
        return pd.DataFrame({"size": self.sizes()} | cells)

    def speed(self, ours: str, *peers: str) -> pd.DataFrame:
        """For each task: the fastest peer, its time over ours, and whether that is only a bound."""
        times = self.seconds[list(peers or self.peers)].dropna(how="all")
        peer = times.idxmin(axis=1)
        speed = pd.DataFrame({"peer": peer, "ratio": times.min(axis=1) / self.seconds[ours][peer.index]})
        speed["over"] = np.array([self.stopped.loc[pair] for pair in peer.items()], dtype=bool)
        speed["under"] = self.stopped[ours][peer.index]
        speed["text"] = list(map(bounded, speed.ratio, speed.over, speed.under))
        return speed

    def error_ratio(self, ours: str, peer: str) -> pd.Series:
        return (self.error[ours] / self.error[peer]).dropna()


def mean_speed(speed: pd.DataFrame) -> str:
    return bounded(geometric_mean(speed.ratio), speed.over.any(), speed.under.any())


def span(speed: pd.DataFrame) -> str:
    """The mean speed, and in brackets the least and the greatest."""
    known = speed[speed.ratio.notna() & ~(speed.over & speed.under)].sort_values("ratio")
    return mean_speed(speed) + (f" ({known.text.iloc[0]} to {known.text.iloc[-1]})" if len(known) > 1 else "")


def mean_error(ratios: pd.Series, tasks: int) -> str:
    """The mean of ratios of errors, and on how many sets if a fit that did not finish left some out."""
    if ratios.empty:
        return "–"
    return f"{geometric_mean(ratios):.2f}" + f" ({len(ratios)} of {tasks} sets)" * (len(ratios) < tasks)


def verdict(speed: pd.DataFrame, names: bool = True) -> str:
    """How many races are won and, with `names`, every one that is not."""
    won = (speed.ratio > 1) & ~speed.under
    others = [f"{task} ({race.text} against {race.peer})" for task, race in speed[~won].iterrows()]
    said = f"corrreg is fastest in {won.sum()} of {len(speed)} races (mean speed {mean_speed(speed)})."
    return said + f" It does not win on {'; '.join(others)}." * bool(names and others)


def methods_table(methods: Part) -> pd.DataFrame:
    rows = {}
    for solver in [solver for solver in methods.ours if solver not in RIDGES] + [HALF]:
        seconds = bounded(geometric_mean(methods.seconds[solver]), methods.stopped[solver].any())
        errors = methods.error_ratio(solver, HALF)
        rows[f"`{solver}`"] = {
            "Seconds": seconds,
            "Speed (range)": span(methods.speed(solver, HALF)) if solver != HALF else "1",
            "Held-out error": mean_error(errors, len(methods.tasks)),
            "On its worst set": f"{errors.max():.2f}",
        }
    return pd.DataFrame(rows).T.rename_axis("Default fit")


def lasso_table(lasso: Part) -> pd.DataFrame:
    rows, (ours,) = {}, lasso.ours
    for family, tasks in lasso.tasks.groupby("family", sort=False).groups.items():
        rows[LOSSES[family]] = row = {"Sets": len(tasks)}
        for peer in ["cv.glmnet", "adelie"]:
            row[f"Speed against {peer}"] = span(lasso.speed(ours, peer).filter(tasks, axis=0))
            row[f"Error against {peer}"] = mean_error(lasso.error_ratio(ours, peer).filter(tasks), len(tasks))
    return pd.DataFrame(rows).T.rename_axis("Tuned Lasso")


def plain_ticks(ax: Axes) -> None:
    """Label logarithmic axes with plain numbers, however narrow or wide their range is."""
    for axis, (low, high) in [(ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())]:
        steps = [1] if high / low > 30 else [1, 2, 5] if high / low > 4 else [1, 1.2, 1.5, 2, 3, 4, 6, 8]
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())


def markdown(table: pd.DataFrame) -> str:
    rows = [[table.index.name, *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)
