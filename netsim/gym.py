"""Power control as a Gymnasium environment, and a trained agent as a policy. Needs the extra `gym`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netsim.arrays import Floats
from netsim.config.scenario import Scenario
from netsim.engine.episodes import Episodes, GivenPowers, powers_for
from netsim.engine.simulation import Simulation
from netsim.errors import InputError, PolicyError, missing_extra
from netsim.model.network import Network
from netsim.model.policy import Allocation, Policy
from netsim.model.problem import Problem

try:
    import gymnasium
    from gymnasium import spaces
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(missing_extra("Gymnasium", "gym"), name=error.name) from None

__all__ = ["AgentPolicy", "PowerControlEnv"]

_Observation = dict[str, NDArray[np.float32]]
_MOST = float(np.finfo(np.float32).max)
_MOST_DB = 300.0


class PowerControlEnv(Episodes, gymnasium.Env[_Observation, ArrayLike]):
    """One agent that sees the whole network and chooses every link's power.

    An episode is a run of the scenario from empty queues, and a step is one decision. Between steps the
    environment can be copied or pickled.

    The observation is a dict. `queues` (nodes, flows) and `weight` (links,) are as in a `Problem`, and
    `gain_db` (nodes, nodes) is its gain in dB. Under bands or antennas `gain_db` has a matrix for each band.
    With antennas its rows and columns are the links of that band, in order, and it includes the antennas.

    The action has a number from -1 to 1 for each link. At 0 or below the link is exactly off, and above 0 it
    asks for that share of its `max_power_w`. A node's links are scaled down together to fit its limit. Of
    links that conflict, or that join the same nodes under `one_band_per_link`, the higher action wins.

    The reward is the packets delivered. `info` holds the step's sums of `arrived`, `delivered`, `dropped`,
    `refused`, `expired`, `power_w` and `objective`, and the `backlog` after it. Its `rate` and `carried` are
    arrays (links,) of the packets that each link could carry, and did.

    Parameters
    ----------
    scenario : Scenario
        Its policy is not used. A price on power is refused, since the agent would not see it.
    render_mode : None
        Nothing is rendered. Plot the trace instead.

    Attributes
    ----------
    simulation : Simulation
        The current episode, with its network and its trace.
    """

    def __init__(self, scenario: Scenario, render_mode: str | None = None) -> None:
        if render_mode is not None:
            raise InputError(
                f"render_mode is {render_mode!r}. Leave it out, and plot env.simulation.trace()."
            )
        super().__init__(scenario, "The Gymnasium environment")
        self._network = self.simulation.network
        links = self._network.tx.shape
        self.action_space = spaces.Box(-1.0, 1.0, links)
        self.observation_space: spaces.Space[Any] = spaces.Dict(
            queues=spaces.Box(0.0, _MOST, self.simulation.queues.shape),
            weight=spaces.Box(0.0, _MOST, links),
            gain_db=spaces.Box(-_MOST_DB, _MOST_DB, _gains(self._network).shape),
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_Observation, dict[str, Any]]:
        """Start an episode.

        Parameters
        ----------
        seed : int, optional
            The run's seed. Without one, the first episode has the scenario's, and each later one a new one.
            The copies in a vector environment start at random seeds instead.
        options : dict, optional
            Not used.

        Returns
        -------
        observation : dict of ndarray
        info : dict
            Empty.
        """
        seed = self._seed_for(seed)
        super().reset(seed=seed)
        simulation = Simulation(
            self._scenario, seed=self.np_random.integers(2**63).item() if seed is None else seed
        )
        network = simulation.network
        if not (
            np.array_equal(network.tx, self._network.tx) and np.array_equal(network.rx, self._network.rx)
        ):
            raise InputError(
                f"With seed {simulation.scenario.seed} the network has other links, so an action would mean "
                "something else. Give network.random its own seed, or drop range_m."
            )
        self.simulation = simulation
        return _observe(simulation.problem), {}

    def step(self, action: ArrayLike) -> tuple[_Observation, float, bool, bool, dict[str, Any]]:
        """Run one slot, or the scenario's `solve_every` slots.

        Parameters
        ----------
        action : array_like of shape (links,)

        Returns
        -------
        observation : dict of ndarray
        reward : float
        terminated : bool
            Always false.
        truncated : bool
            True once the scenario's `slots` have been run.
        info : dict
        """
        simulation = self.simulation
        info, _ = self._advance(_powers(simulation.problem, action))
        truncated = simulation.slot >= self._scenario.slots
        return _observe(simulation.problem), info["delivered"], False, truncated, info


class AgentPolicy(Policy):
    """An agent that was trained in `PowerControlEnv`, as a policy for any run or tool.

    Parameters
    ----------
    agent : callable
        Takes an observation of that environment, and returns an action.
    name : str, default "agent"
        What traces and tables call the policy.
    """

    refuses = ("power_price",)
    honours = GivenPowers.honours

    def __init__(self, agent: Callable[[_Observation], ArrayLike], name: str = "agent") -> None:
        self._agent, self.__name__ = agent, name

    def allocate(self, problem: Problem) -> Allocation:
        """Show the agent its observation, and turn its actions into powers.

        Parameters
        ----------
        problem : Problem
            This slot's problem.

        Returns
        -------
        Allocation
        """
        return Allocation(_powers(problem, self._agent(_observe(problem))))


def _gains(network: Network) -> Floats:
    return network.ports.gain if network.bands > 1 or network.antenna else network.gain


def _observe(problem: Problem) -> _Observation:
    with np.errstate(divide="ignore"):
        gain_db = np.clip(10 * np.log10(_gains(problem.network)), -_MOST_DB, _MOST_DB)
    parts = {"queues": problem.queues, "weight": problem.weight, "gain_db": gain_db}
    return {key: np.minimum(part, _MOST).astype(np.float32) for key, part in parts.items()}


def _powers(problem: Problem, action: ArrayLike) -> Floats:
    try:
        by_link = np.asarray(action, dtype=np.float64)
    except (TypeError, ValueError):
        by_link = np.empty(0)
    if by_link.shape != problem.tx.shape or not np.isfinite(by_link).all():
        raise PolicyError(
            f"Slot {problem.slot}: an action must be one finite number a link, shape {problem.tx.shape}. "
            "Return the action alone, from an agent that was trained on these links."
        )
    return powers_for(problem, by_link)
