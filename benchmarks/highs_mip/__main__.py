"""Why HiGHS's MIP solver is not used: its answers on two models that Tiepoint exported.

Run `python -m benchmarks.highs_mip`. SCIP's solution refutes an answer only once HiGHS's own
linear solver, with the integers fixed at SCIP's values, has confirmed it.
"""

import lzma
import math
from pathlib import Path
from tempfile import TemporaryDirectory

import highspy
from pyscipopt import Model


def by_highs(path: Path, presolve: str, fixed: dict[str, int] | None = None) -> float:
    """The optimum that HiGHS claims, or infinity for "infeasible"."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", presolve)
    highs.readModel(str(path))
    for name, value in (fixed or {}).items():
        column = highs.getColByName(name)[1]
        highs.changeColBounds(column, value, value)
        highs.changeColIntegrality(column, highspy.HighsVarType.kContinuous)
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus())
    return {"Optimal": highs.getObjectiveValue(), "Infeasible": math.inf}.get(status, math.nan)


def integers_by_scip(path: Path) -> dict[str, int]:
    """The integer variables of SCIP's optimum."""
    scip = Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    integers = [variable for variable in scip.getVars() if variable.vtype() != "CONTINUOUS"]
    scip.optimize()
    return {variable.name: round(scip.getVal(variable)) for variable in integers}


def main() -> None:
    """Print a line for each model, with HiGHS's default presolve and without."""
    print(f"HiGHS {highspy.Highs().version()}")
    for packed in sorted(Path(__file__).parent.glob("*.mps.xz")):
        with TemporaryDirectory() as folder:
            path = Path(folder, packed.stem)
            path.write_bytes(lzma.decompress(packed.read_bytes()))
            reached = by_highs(path, "off", integers_by_scip(path))
            for presolve in ("choose", "off"):
                claimed = by_highs(path, presolve)
                answer = "infeasible" if claimed == math.inf else f"optimal at {claimed:.6f}"
                verdict = "WRONG" if claimed > reached + 1e-3 * abs(reached) else "not refuted"
                print(
                    f"{path.name}, presolve {presolve}: {answer}; {reached:.6f} exists: {verdict}"
                )


if __name__ == "__main__":
    main()
