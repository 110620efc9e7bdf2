"""The interface of a channel model."""

import numpy as np

from netsim.arrays import Floats
from netsim.model.network import Network


class Channel:
    """Gains, or link rates, that change from slot to slot.

    A subclass defines `gain` for networks that have gains, `rates` for conflict graphs whose `link_rates`
    are given, or both. Its options are constructor keywords. Each band of each run gets a fresh object and
    a random stream of its own, and sees a network with that band alone and no antennas.

    Attributes
    ----------
    memory_slots : float
        About how many slots the channel takes to forget its state. The stability verdict uses it to tell
        whether a run was long enough to see the channel's ups and downs. The default of 1 suits a channel
        that is drawn anew in every slot. It is read after the first slot.

    Examples
    --------
    >>> import netsim
    >>> class DayAndNight(netsim.Channel):
    ...     memory_slots = 100
    ...     def gain(self, network, slot, rng):
    ...         return network.gain * (1.0 if slot % 200 < 100 else 0.1)
    >>> scenario = netsim.Scenario(
    ...     network={"positions": [[0, 0], [100, 0]]},
    ...     flows=[{"source": 1, "destination": 2, "rate": 1.0}],
    ...     channel={"model": DayAndNight},
    ... )
    >>> float(netsim.Simulation(scenario).problem.gain[0, 1])
    1e-08
    """

    memory_slots: float = 1

    def gain(self, network: Network, slot: int, rng: np.random.Generator) -> Floats:
        """This slot's gains. It is called once a slot, in order.

        Parameters
        ----------
        network : Network
            Holds the slot's positions, and in `gain` its gains before this model.
        slot : int
            From 0.
        rng : numpy.random.Generator
            The channel's own stream of the run's seed.

        Returns
        -------
        ndarray of shape (nodes, nodes)
            Linear gains from row to column. The diagonal is ignored.
        """
        raise NotImplementedError(f"{type(self).__name__} does not vary gains.")

    def rates(self, network: Network, slot: int, rng: np.random.Generator) -> Floats:
        """This slot's link rates, under `link_rates`. It is called once a slot, in order.

        Parameters
        ----------
        network : Network
            Holds in `given_rates` each link's rate before this model.
        slot : int
            From 0.
        rng : numpy.random.Generator
            The channel's own stream of the run's seed.

        Returns
        -------
        ndarray of shape (links,)
            Packets a slot. A link of rate 0 is not usable in this slot.
        """
        raise NotImplementedError(f"{type(self).__name__} does not vary link rates.")
