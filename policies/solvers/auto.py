"""The default inner solver, which tries the others in the order that is quickest."""

from netsim.toolkit import Floats, kernel
from policies.solvers.active import Active
from policies.solvers.fixed_point import fixed_point
from policies.solvers.newton import newton
from policies.solvers.subproblem import ROUND, Stop

_NEWTON_LINKS = 200  # beyond this, the fixed point is faster
_QUICK_STEPS = 16  # if the fixed point has not ended a round by then, the problem is ill-conditioned


@kernel(allocates=False)
def auto(links: Active, coefficient: Floats, power_w: Floats, stop: Stop) -> tuple[int, bool]:
    """An inner solver. Each of its three tries goes on from where the last one stopped."""
    first, second, third, solved, small = 0, 0, 0, False, len(power_w) <= _NEWTON_LINKS
    if small and stop.tolerance >= ROUND.tolerance:
        first, solved = fixed_point(
            links, coefficient, power_w, Stop(stop.tolerance, stop.span, _QUICK_STEPS)
        )
    if small and not solved:
        second, solved = newton(links, coefficient, power_w, stop)
    if not solved:
        third, solved = fixed_point(links, coefficient, power_w, stop)
    return first + second + third, solved
