"""The order of the site's sidebar. A page goes to the first pattern that matches it."""

from pathlib import Path

ROOT = Path(__file__).parents[1]

# A name without a dot is a folded part, introduced by docs/parts/NAME.md.
SIDEBAR = {
    "Start": ["nbs/start/*.ipynb", "docs/glossary.md", "docs/references.md"],
    "Case studies": ["nbs/cases/*.ipynb"],
    "Course": ["nbs/course/*.ipynb"],
    "Methods": ["penalties", "outcomes", "selection", "datasets", "nbs/plots.ipynb", "nbs/*/*_dask.ipynb"],
    "API": ["docs/*.rst"],
    "Replication and benchmarks": ["replication", "nbs/benchmark*.ipynb"],
    "Internals": ["CONTRIBUTING.md", "problem", "solvers", "fitting", "data", "support"],
}
PARTS = {
    "penalties": ["nbs/methods/0*.ipynb", "nbs/methods/1[01]_*.ipynb"],
    "outcomes": ["nbs/outcomes/0[1-5]_*.ipynb"],
    "selection": ["nbs/comparison/01_*.ipynb", "nbs/inference/0[1-3]_*.ipynb", "nbs/credible/01_*.ipynb"],
    **{
        folder: [f"nbs/{folder}/*.ipynb"]
        for folder in ["datasets", "replication", "problem", "solvers", "fitting", "data"]
    },
    "support": ["nbs/**/*.ipynb"],  # whatever is left
}


def toctree(pages: list[str], *options: str) -> str:
    return "\n".join(["```{toctree}", *options, *(f"/{page}" for page in pages), "```"])


def toctrees() -> dict[str, str]:
    """For the front page and for each part, the directives to append to it."""
    placed, trees = {"nbs/index"}, {}

    def pages(patterns: list[str]) -> list[str]:
        found = []
        for pattern in patterns:
            if pattern in PARTS:
                found.append(f"docs/parts/{pattern}")
                trees[found[-1]] = toctree(pages(PARTS[pattern]), ":maxdepth: 1")
                continue
            for path in sorted(ROOT.glob(pattern)):
                page = path.relative_to(ROOT).with_suffix("").as_posix()
                if page not in placed and "/." not in page:
                    placed.add(page)
                    found.append(page)
        return found

    front = [toctree(pages(patterns), ":hidden:", f":caption: {name}") for name, patterns in SIDEBAR.items()]
    return trees | {"nbs/index": "\n\n".join(front)}
