"""The compiled inner solvers by number, which is how a cached kernel can be told to call one."""

from netsim.toolkit import Floats, kernel
from policies.solvers.active import Active
from policies.solvers.auto import auto
from policies.solvers.fixed_point import fixed_point
from policies.solvers.newton import newton
from policies.solvers.quasi_newton import quasi_newton
from policies.solvers.subproblem import InnerSolver, Stop

_NEWTON, _FIXED_POINT, _QUASI_NEWTON = range(3)
NUMBERS: dict[InnerSolver, int | None] = {
    auto: None,  # so that a run with the default does not wait for the others to compile
    newton: _NEWTON,
    fixed_point: _FIXED_POINT,
    quasi_newton: _QUASI_NEWTON,
}


@kernel
def numbered_solver(
    number: int, links: Active, coefficient: Floats, power_w: Floats, stop: Stop
) -> tuple[int, bool]:
    if number == _NEWTON:
        return newton(links, coefficient, power_w, stop)
    if number == _FIXED_POINT:
        return fixed_point(links, coefficient, power_w, stop)
    return quasi_newton(links, coefficient, power_w, stop)
