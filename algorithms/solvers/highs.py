"""HiGHS, on arrays. Pyomo's interface is slow to build many LPs, and ignores unknown options."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import highspy
import numpy as np

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.base import (
    LinearSolver,
    NoOptimumError,
    SolverOptions,
)
from voltway.algorithms.solvers.program import Outcome, Program
from voltway.instances.base import Floats

_STATUS = highspy.HighsModelStatus
_LIMITS = {
    *(_STATUS.kTimeLimit, _STATUS.kIterationLimit, _STATUS.kSolutionLimit, _STATUS.kInterrupt),
    *(_STATUS.kObjectiveBound, _STATUS.kObjectiveTarget, _STATUS.kMemoryLimit, _STATUS.kUnknown),
}


class Highs(LinearSolver):
    """The embedded LP and MILP solver."""

    def run(self, program: Program, options: SolverOptions, start: Floats | None) -> Outcome:
        highs = highspy.Highs()
        # The absolute gap would otherwise end the search early on a small objective.
        defaults = {"output_flag": False} | ({} if options.gap is None else {"mip_abs_gap": 1e-9})
        for name, value in (defaults | self.translate(options)).items():
            if highs.getOptionType(name)[0] != highspy.HighsStatus.kOk:
                raise SolverError(f"HiGHS has no option {name!r}.")
            if highs.setOptionValue(name, str(value)) == highspy.HighsStatus.kError:
                raise SolverError(f"HiGHS does not accept {value!r} for its option {name!r}.")
        _pass_program(highs, program)
        if start is not None and program.integer.any():
            known = np.flatnonzero(~np.isnan(start)).astype(np.int32)
            if known.size:
                highs.setSolution(known.size, known, start[known])
        _run_interruptibly(highs, options)

        status = highs.getModelStatus()
        if status in (_STATUS.kInfeasible, _STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
            raise NoOptimumError
        if status != _STATUS.kOptimal and status not in _LIMITS:
            raise SolverError(f"HiGHS failed: {highs.modelStatusToString(status)}.")
        return _outcome(highs, program, solved=status == _STATUS.kOptimal)


def _pass_program(highs: Any, program: Program) -> None:
    matrix = program.matrix.tocsc()
    status = highs.passModel(
        *(matrix.shape[1], matrix.shape[0], matrix.nnz),
        *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), program.offset),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        largest = np.abs(matrix.data).max(initial=0)
        raise SolverError(f"HiGHS refused the model, whose largest coefficient is {largest:g}.")


def _run_interruptibly(highs: Any, options: SolverOptions) -> None:
    """Solve on a new thread, which leaves this one free to see Ctrl-C.

    HiGHS fixes its thread count once for each calling thread, so this also lets it change.
    """
    abandoned = threading.Event()

    def poll(event: Any) -> None:
        if abandoned.is_set() or options.must_stop():
            event.interrupt()

    def solve() -> None:
        highs.run()
        highspy.Highs.resetGlobalScheduler(False)

    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.subscribe(poll)
    if (progress := options.progress) is not None:
        highs.cbMipInterrupt.subscribe(
            lambda event: progress(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
        )
    with ThreadPoolExecutor(1) as pool:
        try:
            job = pool.submit(solve)
            while not wait([job], timeout=0.1).done:
                pass
            job.result()
        finally:
            abandoned.set()


def _outcome(highs: Any, program: Program, *, solved: bool) -> Outcome:
    info, solution = highs.getInfo(), highs.getSolution()
    feasible = solved or info.primal_solution_status == highspy.kSolutionStatusFeasible
    if program.integer.any():
        bound, duals = info.mip_dual_bound if info.valid else np.inf, None
    else:
        bound = info.objective_function_value if solved else np.inf
        duals = np.array(solution.row_dual) if solved else None
    return Outcome(
        status="solved" if solved else "limit",
        x=np.array(solution.col_value) if feasible else None,
        bound=bound if np.isfinite(bound) else None,
        duals=duals,
    )
