"""What the built-in policies and weight rules are made of, beside the names of `netsim` itself.

`Floats`, `Ints` and `Bools` are array types. `Count`, `Positive` and `NonNegative` check options under
pydantic's `validate_call`. `with overhead:` keeps a slow first import out of the time a slot.
"""

from netsim.arrays import Bools, Floats, Ints
from netsim.compiling import kernel, overhead
from netsim.model.interference import Ports, interference, link_sinr, sum_of_others
from netsim.model.options import Count, NonNegative, Positive
from netsim.model.radio import distances
from netsim.model.weights import State, backlog_winners
from netsim.progress import progress_bar

__all__ = [
    "Bools",
    "Count",
    "Floats",
    "Ints",
    "NonNegative",
    "Ports",
    "Positive",
    "State",
    "backlog_winners",
    "distances",
    "interference",
    "kernel",
    "link_sinr",
    "overhead",
    "progress_bar",
    "sum_of_others",
]
