"""`calm solve FILE.cor`: a stochastic program from SMPS files."""

from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd

from calm.errors import InfeasibleError, InputError, SolverError, UnboundedError
from calm.program.smps.read import SmpsProblem, read_smps
from calm.program.solution import Solution
from calm.program.staged import StagedProgram
from calm.report.document import Report, Table
from calm.report.result import Result, record_origin
from calm.solvers.check import checked
from calm.solvers.dispatch import SolverName, solve_program
from calm.study.inputs import file_digest
from scenario_trees.errors import located
from scenario_trees.files import PathLike
from scenario_trees.progress import task

_SUFFIXES = {"time": (".tim", ".time"), "stoch": (".sto", ".stoch", ".stoc")}
_SHOWN = 15  # columns of the first period in the terminal
_DUST = 1e-7  # of the largest value: what an interior point leaves in place of zero


@dataclass(frozen=True, eq=False)
class SmpsResult(Result):
    _problem: SmpsProblem
    _solution: Solution

    @property
    def objective(self) -> float:
        """In the file's own sense: a minimum, unless it says OBJSENSE MAX."""
        return self._problem.sign * self._solution.objective

    @property
    def first_period(self) -> "pd.Series[float]":
        """The value of each column of the first period."""
        names = [variable.name.member for variable in self._problem.program.stages[0].variables]
        index = pd.Index(names, name="column")
        return pd.Series(self._solution.values[0][:, 0], index=index, name="value")

    @property
    def periods(self) -> pd.DataFrame:
        """Each period's nodes, and the columns and rows at one of them."""
        sizes = [
            {
                "nodes": stage.node_count,
                "columns": sum(each.name.family == "column" for each in stage.variables),
                "rows": sum(each.name.family == "row" for each in stage.rows),
            }
            for stage in self._problem.program.stages
        ]
        return pd.DataFrame(sizes, index=pd.Index(self._problem.periods, name="period"))

    def report(self) -> Report:
        solution, decisions, periods = self._solution, self.first_period, self.periods
        sense = "maximum" if self._problem.sign > 0 else "minimum"
        scenarios = int(periods["nodes"].iloc[-1])
        sizes = decisions.abs()
        used = decisions[sizes > _DUST * sizes.max()]
        answer = (
            f"The {sense} expected value of the objective is {self.objective:,.9g}.",
            f"The problem has {len(periods)} periods and {scenarios:,} scenarios. In the first "
            f"period, {len(used):,} of {len(decisions):,} columns are not zero.",
        )
        values = {
            "status": solution.status,
            "solver": solution.solver,
            "objective": self.objective,
            "sense": sense,
            "periods": len(periods),
            "scenarios": scenarios,
            "first_period": decisions.to_dict(),
            "accuracy": asdict(solution.accuracy) if solution.accuracy else None,
        }
        if history := getattr(solution, "history", ()):  # Benders' bounds, in the file's sense
            ends = (sorted(self._problem.sign * bound for bound in each[:2]) for each in history)
            values["bounds"] = [{"lower": lower, "upper": upper} for lower, upper in ends]
        largest = used[used.abs().nlargest(_SHOWN).index].to_frame()
        evidence = (
            Table("largest", "The first period's largest values", largest),
            Table("periods", "Periods", periods, "count"),
            Table("first_period", "The first period", decisions.to_frame(), shown="page"),
        )
        warnings = (*self._problem.notes, *solution.notes)
        return Report("solve", "The SMPS problem", answer, values, evidence, warnings)


def run(
    core: PathLike,
    time: PathLike | None = None,
    stoch: PathLike | None = None,
    *,
    solver: SolverName = "auto",
    depth: int | None = None,
) -> SmpsResult:
    """A time or stoch file that is not given is looked for beside the core, under its name.

    `depth` is the stage from which the solver "benders" solves subtrees whole.
    """
    core = Path(core)
    files = (core, Path(time or _beside(core, "time")), Path(stoch or _beside(core, "stoch")))
    with task("Reading the SMPS files"):
        problem = read_smps(*files)
    with located(file=core):
        solution = _solve(problem.program, solver, depth)
        if solution.status == "infeasible":
            raise InfeasibleError(
                "is infeasible: no decisions meet the rows and bounds in every scenario. Check "
                "the most extreme outcomes in the stoch file."
            )
        if solution.status == "unbounded":
            raise UnboundedError(
                "is unbounded: the objective improves without limit. Check the bounds, and that "
                "a problem to be maximised says OBJSENSE MAX."
            )
        if solution.status != "optimal":
            raise SolverError(" ".join((*solution.notes, "Try another --solver.")))
    result = SmpsResult(problem, solution)
    record_origin(result, provenance={"data": {file.name: file_digest(file) for file in files}})
    return result


def _solve(program: StagedProgram, solver: SolverName, depth: int | None) -> Solution:
    if depth is None:
        return solve_program(program, solver)
    if solver != "benders":
        raise InputError("is for the solver 'benders'. Choose that, or leave it out.", key="depth")
    from calm.solvers.benders.solver import solve

    return checked(program, solve(program, depth=depth))


def _beside(core: Path, kind: str) -> Path:
    if not core.is_file():
        raise InputError("is not a file. Check the path.", file=core)
    suffixes = (each.upper() if core.suffix.isupper() else each for each in _SUFFIXES[kind])
    found = [path for path in map(core.with_suffix, suffixes) if path.is_file()]
    if len(found) != 1:
        how_many = "more than one" if found else "no"
        raise InputError(f"has {how_many} {kind} file beside it. Give --{kind} FILE.", file=core)
    return found[0]
