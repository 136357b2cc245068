"""SCIP on one LP file, as a script: `scip_process.py MODEL ANSWER PARAMETERS DEADLINE`.

In a process of its own, SCIP can crash, hang or print without harm to the caller.
"""

import json
import os
import sys
import threading
import time
from pathlib import Path


def main(model_file: str, answer_file: str, parameters: str, deadline: str) -> None:
    """Write the status, the bound and the best solution as JSON."""
    from pyscipopt import Model

    # Only now: on Windows, a native library cannot load while a thread waits on standard input.
    threading.Thread(target=_end_with_the_caller, daemon=True).start()
    model = Model()
    model.readProblem(model_file)
    model.setParams(json.loads(parameters))
    model.setParam("limits/time", min(1e20, max(0.01, float(deadline) - time.time() + 0.01)))
    model.optimizeNogil()
    values = {v.name: model.getVal(v) for v in model.getVars()} if model.getNSols() else None
    answer = {"status": model.getStatus(), "bound": model.getDualbound(), "values": values}
    Path(answer_file).write_text(json.dumps(answer), encoding="utf-8")


def _end_with_the_caller() -> None:
    os.read(0, 1)  # returns once the caller's end of the pipe is closed
    os._exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
