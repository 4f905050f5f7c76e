"""Hand a problem to a library in its own process, and stop the process if it passes the time limit."""

import json
import os
import select
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from worker import Request, read, write

HERE = Path(__file__).resolve().parent
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
PATIENCE = 300  # seconds for anything that is not timed, such as starting or compiling
Record = dict[str, Any]


class Worker:
    """One library's process. It waits between requests, and is started again after it has been stopped."""

    def __init__(self, library: str, folder: Path, **variables: str) -> None:
        self.library, self.folder, self.variables = library, folder, variables
        self.process: Any = None

    def start(self) -> Record:
        """Returns the library's version."""
        python = Path(sys.prefix, "adelie/bin/python") if self.library == "adelie" else sys.executable
        command = [python, HERE / "worker.py", self.library]
        if self.library == "glmnet":
            command = ["Rscript", HERE / "glmnet.R"]
        variables = os.environ | ONE_THREAD | {"PYTHONPATH": str(HERE.parent)} | self.variables
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        self.process = subprocess.Popen([*command, self.folder], env=variables, **pipes)
        return self.reply(PATIENCE)

    def stop(self) -> None:
        if self.process:
            with self.process:
                self.process.kill()
        self.process = None

    def reply(self, limit: float) -> Record:
        """The next result. The limit applies while the worker says that its clock is running."""
        running = False
        while select.select([self.process.stdout], [], [], limit if running else PATIENCE)[0]:
            if not (line := self.process.stdout.readline()):
                break
            if line.startswith(b"{"):  # anything else is the library's own chatter
                if "clock" not in (message := json.loads(line)):
                    return message | {"status": "done"}
                running = message["clock"]
        else:
            if running:
                self.stop()
                return {"status": "stopped", "seconds": limit}
        self.stop()
        return {"status": "failed"}

    def ask(self, request: Request, limit: float) -> tuple[Record, Any]:
        """What the call cost, and its predictions or coefficients if it finished."""
        if not self.process and (started := self.start())["status"] != "done":
            return started, None
        line = json.dumps(request)
        if self.library == "glmnet":
            line = f"list({', '.join(f'{key} = {json.dumps(value)}' for key, value in request.items())})"
        self.process.stdin.write(f"{line}\n".encode())
        record = self.reply(limit)
        return record, read(self.folder / "out") if record["status"] == "done" else None


class Workers(dict[str, Worker]):
    """A context with a worker for each library that is asked for, and the folder that they all read."""

    def __enter__(self) -> "Workers":
        self._temporary = tempfile.TemporaryDirectory()
        self.folder = Path(self._temporary.name)
        return self

    def __exit__(self, *_: Any) -> None:
        for worker in self.values():
            worker.stop()
        self._temporary.cleanup()

    def __missing__(self, library: str) -> Worker:
        return self.setdefault(library, Worker(library, self.folder))

    def pose(self, **arrays: Any) -> None:
        """Replace the problem that the workers will read."""
        for file in self.folder.glob("*.in"):
            file.unlink()
        for name, array in arrays.items():
            if array is not None:
                write(self.folder / f"{name}.in", array)
