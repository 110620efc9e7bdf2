"""HiGHS, on a linear program that grows between solves."""

import math
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsim.toolkit import Floats, Ints

_Options = dict[str, str | int]
_PRIMAL_SIMPLEX: _Options = {"solver": "simplex", "simplex_strategy": 4}
_DUAL_SIMPLEX: _Options = {"solver": "simplex", "simplex_strategy": 1}
_INTERIOR_POINT: _Options = {"solver": "ipm"}


class Optimum(NamedTuple):
    value: Floats  # (columns,)
    reduced_cost: Floats  # (columns,)
    row_dual: Floats  # (rows,)


class LinearProgram:
    """Minimises, over columns of 0 or more. All solves together may take `pivots` simplex steps."""

    def __init__(self, pivots: float) -> None:
        import highspy

        self._highs, self._pivots, self._method = highspy.Highs(), pivots, _DUAL_SIMPLEX
        self._highs.setOptionValue("output_flag", False)
        self.failure = ""  # in HiGHS's words, if it gave up on the last solve by every method

    def add_row(self, least: float, most: float = math.inf, entries: ArrayLike = ()) -> int:
        """Returns the row's number. `entries` has one for each column so far, or none."""
        columns = np.flatnonzero(entries)
        self._highs.addRow(least, most, len(columns), columns, np.asarray(entries, dtype=float)[columns])
        return self._highs.getNumRow() - 1

    def add_column(self, cost: float, rows: ArrayLike, entries: ArrayLike) -> None:
        self._highs.addCol(cost, 0.0, math.inf, np.size(rows), np.asarray(rows), np.asarray(entries))

    def delete_columns(self, columns: Ints) -> None:
        self._highs.deleteCols(len(columns), columns.astype(np.int32))

    def solve(self, deadline: float) -> Optimum | None:
        """The optimum, or None if the time or the pivots ran out, or if HiGHS gave up.

        After a numerical failure it starts afresh, by two more methods in turn.
        """
        from highspy import HighsModelStatus as Status

        highs, self.failure = self._highs, ""
        for method in self._method, _DUAL_SIMPLEX, _INTERIOR_POINT:
            if (left_s := deadline - time.monotonic()) <= 0 or self._pivots <= 0:
                return None
            highs.setOptionValue("time_limit", highs.getRunTime() + left_s)  # its clock runs over all solves
            highs.setOptionValue("simplex_iteration_limit", int(min(self._pivots, 2**30)))
            for name, value in method.items():
                highs.setOptionValue(name, value)
            highs.run()
            self._pivots -= max(highs.getInfo().simplex_iteration_count, 1)
            if (status := highs.getModelStatus()) == Status.kOptimal:
                self._method = _PRIMAL_SIMPLEX  # new columns leave this answer feasible
                found = highs.getSolution()
                return Optimum(np.array(found.col_value), np.array(found.col_dual), np.array(found.row_dual))
            if status in (Status.kTimeLimit, Status.kIterationLimit):
                return None
            highs.clearSolver()
        self.failure = highs.modelStatusToString(status)
        return None
