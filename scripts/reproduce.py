"""Execute the replication notebooks and store their outputs, showing progress in the terminal.

With no arguments it runs them all, the scorecard last. Otherwise it runs the notebooks that are named.
"""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from corrreg.replication.running import is_quick, write_whole

FOLDER = Path(__file__).parents[1] / "nbs" / "replication"


class ProgressClient(NotebookClient):
    """Passes stderr to the terminal. Progress bars are left out of the notebook; warnings stay in it."""

    def output(self, outs, msg, display_id, cell_index):
        if msg["content"].get("name") == "stderr":
            text = msg["content"]["text"]
            print(text, end="", file=sys.stderr, flush=True)
            if all(not line.strip() or "%|" in line for line in text.splitlines()):
                return None
        return super().output(outs, msg, display_id, cell_index)


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    metadata = dict(notebook.metadata)
    ProgressClient(
        notebook,
        resources={"metadata": {"path": str(path.parent)}},
        record_timing=False,
        coalesce_streams=True,
        iopub_timeout=60,  # on a busy machine the default of 4 s would drop late output in silence
        raise_on_iopub_timeout=True,
    ).execute()
    notebook.metadata = metadata
    if not is_quick():
        write_whole(path, f"{nbformat.writes(notebook)}\n".encode())


def main(names):
    everything = sorted(FOLDER.glob("*.ipynb"), key=lambda path: ("scorecard" in path.name, path.name))
    paths, start = [Path(name) for name in names] or everything, time.monotonic()
    if missing := [str(path) for path in paths if not path.is_file()]:
        sys.exit(f"No such notebook: {', '.join(missing)}")
    for number, path in enumerate(paths, 1):
        print(f"[{number}/{len(paths)}] {path.stem}", flush=True)
        try:
            execute(path)
        except CellExecutionError as error:
            sys.exit(f"{error}\n{path.name} failed, and is unchanged.")
    print(f"Finished in {(time.monotonic() - start) / 60:.1f} minutes.")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. Finished replications are cached: run this again to resume.")
