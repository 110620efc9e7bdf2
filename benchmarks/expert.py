"""The convex subproblem on one band without antennas, as an expert would put it to CVXPY."""

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from netsim.arrays import Floats
from policies.solvers.active import Active
from policies.solvers.conic import solve_for_powers
from policies.solvers.subproblem import Stop


def with_node_totals(links: Active, c: Floats, power_w: Floats, stop: Stop) -> tuple[int, bool]:
    """A variable for each sender's log total power and each link's log interference plus noise.

    Every sum of exponentials is then a row of one sparse constraint, sum(exp(term)) <= 1.
    """
    count, senders = len(c), len(links.node_limit_w)
    x = cp.Variable(2 * count + senders + 1)  # log powers, log interference plus noises, log totals, and 0
    interference, total, zero = count + np.arange(count), 2 * count + np.arange(senders), 2 * count + senders
    terms = []  # a row, the variables added and taken away, and a constant
    for k in range(count):
        i, j = links.ports.tx[k], links.ports.rx[k]
        heard = [(total[n], links.ports.gain[0, n, j]) for n in range(senders) if n != i]
        heard += [
            (m, links.own_gain[k]) for m in range(links.first_link[i], links.first_link[i + 1]) if m != k
        ]
        terms += [(k, v, interference[k], np.log(g)) for v, g in [*heard, (zero, links.noise_w[k])] if g > 0]
        terms.append((count + i, k, total[i], 0.0))
    rows, added, taken, constant = map(np.array, zip(*terms, strict=True))
    index, ones = np.arange(len(terms)), np.ones(len(terms))
    exponent = csr_array((np.r_[ones, -ones], (np.r_[index, index], np.r_[added, taken])))
    limits = [csr_array((ones, (rows, index))) @ cp.exp(exponent @ x + constant) <= 1, x[zero] == 0]
    limits.append(x[:count] <= np.log(links.limit_w))
    problem = cp.Problem(cp.Maximize(c / c.max() @ (x[:count] - x[interference])), limits)
    return solve_for_powers(problem, x[:count], links, power_w)
