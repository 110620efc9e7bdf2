"""What a policy is, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from netsim.arrays import Floats
from netsim.model.problem import Problem


@dataclass(eq=False, slots=True)
class Allocation:
    """A policy's answer for one slot.

    Parameters
    ----------
    power_w : ndarray of shape (links,)
        Watts. A link that is off must have exactly 0.
    rate : ndarray of shape (links,), optional
        Packets a slot, at most `problem.rate(power_w)`. Without it, links run at that rate.
    info : mapping of str to float, optional
        The policy's own numbers, which become columns of the trace's `slots`. Two have a meaning:
        `converged = False` warns the user once, and `upper_bound` is a proven bound on the objective.
    """

    power_w: Floats
    rate: Floats | None = None
    info: Mapping[str, float] | None = None


class Policy(ABC):
    """Power control: the part of a slot that chooses each link's power.

    A subclass defines `allocate`. Its options are constructor keywords, and every run gets a fresh object.
    The three attributes below hold dotted scenario keys, and are checked before the first slot.

    Attributes
    ----------
    refuses : tuple of str
        The keys that the policy cannot work with, such as "network.interference".
    needs : tuple of str
        The keys that it cannot do without.
    honours : tuple of str
        The keys that it is made for. A policy must name "network.one_band_per_link" here, or it is refused
        under that key. One that names "network.rate_table" is suggested when another wastes power on steps.

    Examples
    --------
    >>> import netsim, numpy as np
    >>> class HeaviestLink(netsim.Policy):
    ...     def allocate(self, problem):
    ...         heaviest = np.arange(len(problem.weight)) == problem.weight.argmax()
    ...         return netsim.Allocation(np.where(heaviest, problem.max_power_w, 0.0))
    >>> gain = [[1.0, 0.1], [0.1, 1.0]]
    >>> problem = netsim.load_problem(dict(gain=gain, weight=[2, 1], noise_w=0.1, max_link_power_w=1))
    >>> netsim.solve(problem, HeaviestLink).power_w
    array([1., 0.])
    """

    refuses: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    honours: tuple[str, ...] = ()
    # Methods that work in log powers price self-interference, and leave tiny powers on by design.
    _tiny_powers_intended = False

    @abstractmethod
    def allocate(self, problem: Problem) -> Allocation:
        """Choose this slot's powers.

        Parameters
        ----------
        problem : Problem
            The slot's weights, gains and limits.

        Returns
        -------
        Allocation
        """
