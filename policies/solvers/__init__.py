"""The policies' compiled kernels. Equation numbers are those of Matskani, Sidiropoulos and Tassiulas (2012).

S.A. stands for successive approximation, the paper's method.

active          the links that have weight, their interference, and the objective (9)
approximation   the loop of Algorithms 1 to 4, with the tightening step (8)
warm_start      the starting points of Algorithms 3 and 4, (25) to (30)
subproblem      the convex problem that an inner solver must solve: (16) and (17)
newton, fixed_point, quasi_newton, conic, auto      the inner solvers
numbered        the compiled ones among them, by number
response        the update of Best Response, which the inner solvers use too
coordinates     coordinate ascent, for Algorithm 5 and for `portfolio`
line_search     the best power of one link while all others keep theirs
multistart, greedy      `portfolio`'s search under Shannon's formula
constrained     its search under `one_band_per_link` and `max_sinr_db`
steps           its search under a rate table
branch          `optimal`'s branch and bound
vectors         two vector operations that make no temporary array
"""
