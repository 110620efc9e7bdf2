"""An agent at each node, as a PettingZoo environment, and their shared agent as a policy. Needs `gym`.

Each agent sees only what its node could know, so what it learns could run without a central scheduler.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netsim.arrays import Floats
from netsim.config.scenario import Scenario
from netsim.engine.episodes import Episodes, GivenPowers, powers_for
from netsim.engine.simulation import Simulation
from netsim.errors import InputError, PolicyError, missing_extra
from netsim.model.interference import interference
from netsim.model.policy import Allocation, Policy
from netsim.model.problem import Problem

try:
    from gymnasium import spaces
    from pettingzoo import ParallelEnv
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(missing_extra("PettingZoo", "gym"), name=error.name) from None

__all__ = ["COLUMNS", "MultiAgentEnv", "SharedPolicy"]

COLUMNS = ("weight", "flow_backlog", "node_backlog", "rate_alone", "snr_db", "interference_db")
"""The names of the columns of an agent's observation."""

_Observation = NDArray[np.float32]
_MOST = float(np.finfo(np.float32).max)
_MOST_NEIGHBOURS = 10_000
_DRAWS = 100  # of a layout in which every flow has a path, before giving up


class MultiAgentEnv(Episodes, ParallelEnv):  # type: ignore[misc]
    """A PettingZoo parallel environment with an agent at each node, named by the node's id.

    An episode is a run of the scenario from empty queues, and a step is one decision. The spaces depend on
    `neighbours` alone, so one trained agent runs on any network. If `network.random` has no seed of its own,
    each episode has a new layout. Between steps the environment can be copied or pickled.

    An observation has a row for each of the node's best links, which are the usable ones with the largest
    weight times rate alone, best first. A node with too few links has rows of 0. The `COLUMNS` are:

    - `weight`, the link's weight;
    - `flow_backlog`, the node's backlog of the link's flow, in packets;
    - `node_backlog`, the node's backlog of all flows;
    - `rate_alone`, the packets a slot that the link carries at full power while all others are silent;
    - `snr_db`, the link's gain, as its SNR at full power;
    - `interference_db`, how far interference raised the noise on the link at the last decision.

    An action has a number from -1 to 1 for each row, which means what it does in `PowerControlEnv`: at 0 or
    below the link is off, and above 0 it asks for that share of its power. All other links are off. Each
    agent's `info` holds the `rate` and the packets `carried` of the links that its action was for.

    Parameters
    ----------
    scenario : Scenario
        Its policy is not used. A price on power is refused, since the agents would not see it.
    neighbours : int, default 4
        How many links a node sees and controls in a step.
    reward : {"team", "own"}, default "team"
        Under "team" every agent gets the packets that the network delivered. Under "own" it gets the sum of
        weight times packets carried over its own links. The weight is the problem's, so on a lossy link it
        already includes the delivery ratio.

    Attributes
    ----------
    simulation : Simulation
        The current episode, with its network and its trace.

    Examples
    --------
    >>> import scenarios
    >>> from netsim.multiagent import MultiAgentEnv
    >>> env = MultiAgentEnv(scenarios.load("paper-2"))
    >>> observations, _ = env.reset(seed=0)
    >>> observations["1"].shape
    (4, 6)
    >>> observations, rewards, *_ = env.step({agent: [1, -1, -1, -1] for agent in env.agents})
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "netsim", "render_modes": []}
    render_mode = None

    def __init__(
        self, scenario: Scenario, neighbours: int = 4, reward: Literal["team", "own"] = "team"
    ) -> None:
        if reward not in ("team", "own"):
            raise InputError(f'reward is {reward!r}. Give "team" or "own".')
        self._views, self._reward = _LocalViews(neighbours), reward
        super().__init__(scenario, "The multi-agent environment")
        self._rng = np.random.default_rng()
        self.possible_agents = list(self.simulation.network.ids)
        self.agents: list[str] = []
        shape = (neighbours, len(COLUMNS))
        self.observation_spaces = {agent: spaces.Box(-_MOST, _MOST, shape) for agent in self.possible_agents}
        self.action_spaces = {agent: spaces.Box(-1.0, 1.0, (neighbours,)) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> spaces.Box:
        """Get the space of an agent's observations.

        Parameters
        ----------
        agent : str
            One of `possible_agents`.

        Returns
        -------
        gymnasium.spaces.Box
            Of shape (neighbours, columns).
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        """Get the space of an agent's actions.

        Parameters
        ----------
        agent : str
            One of `possible_agents`.

        Returns
        -------
        gymnasium.spaces.Box
            Of shape (neighbours,).
        """
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, _Observation], dict[str, dict[str, Any]]]:
        """Start an episode.

        Parameters
        ----------
        seed : int, optional
            The run's seed. Without one, the first episode has the scenario's, and each later one a new one,
            which passes over layouts in which a flow has no path.
        options : dict, optional
            Not used.

        Returns
        -------
        observations, infos : dict
            By agent. The infos are empty.
        """
        if (seed := self._seed_for(seed)) is None:
            self.simulation = self._drawn()
        else:
            self.simulation, self._rng = Simulation(self._scenario, seed=seed), np.random.default_rng(seed)
        self.agents, self._views = list(self.possible_agents), _LocalViews(self._views.neighbours)
        return self._by_agent(self._views.observe(self.simulation.problem)), {a: {} for a in self.agents}

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Any], ...]:
        """Run one slot, or the scenario's `solve_every` slots.

        Parameters
        ----------
        actions : dict
            An array of shape (neighbours,) for every agent.

        Returns
        -------
        observations, rewards, terminations, truncations, infos : dict
            By agent. No agent terminates, and all are truncated once the scenario's `slots` have been run.
        """
        self._check_agents(actions)
        simulation, views = self.simulation, self._views
        info, earned = self._advance(views.powers(simulation.problem, [actions[a] for a in self.agents]))
        if self._reward == "own":
            rewards = np.bincount(simulation.network.tx, earned, len(self.agents)).tolist()
        else:
            rewards = [info["delivered"]] * len(self.agents)
        results = zip(views.by_node(info["rate"]), views.by_node(info["carried"]), strict=True)
        infos = [{"rate": rate, "carried": carried} for rate, carried in results]
        is_over, nodes = simulation.slot >= self._scenario.slots, len(self.agents)
        self.agents = [] if is_over else self.agents
        answers = views.observe(simulation.problem), rewards, [False] * nodes, [is_over] * nodes, infos
        return tuple(map(self._by_agent, answers))

    def _drawn(self) -> Simulation:
        """A run at a random seed. The scenario ran at its own seed, so a refusal is the layout's fault."""
        *first_seeds, last_seed = self._rng.integers(2**63, size=_DRAWS).tolist()
        for seed in first_seeds:
            with suppress(InputError):
                return Simulation(self._scenario, seed=seed)
        return Simulation(self._scenario, seed=last_seed)

    def _check_agents(self, actions: object) -> None:
        if not self.agents:
            raise PolicyError("No episode is running. Call reset first.")
        expected = f"Give a dict with an action for each of the {len(self.agents)} agents in env.agents."
        if not isinstance(actions, Mapping):
            raise PolicyError(f"The actions are a {type(actions).__name__}. {expected}")
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise PolicyError(f"Agent {missing[0]!r} has no action. {expected}")
        if len(actions) > len(self.agents):
            raise PolicyError(f"{next(a for a in actions if a not in self.agents)!r} is no agent. {expected}")

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))


class SharedPolicy(Policy):
    """One agent that was trained in `MultiAgentEnv`, run at every node, as a policy for any run or tool.

    Parameters
    ----------
    agent : callable
        Takes one node's observation, and returns its action. It is called for each node in turn.
    neighbours : int, default 4
        As in the environment that trained it.
    name : str, default "shared-agent"
        What traces and tables call the policy.

    Examples
    --------
    >>> import netsim, scenarios
    >>> from netsim.multiagent import SharedPolicy
    >>> best_link_only = SharedPolicy(lambda observation: [1, -1, -1, -1])
    >>> netsim.run(scenarios.load("paper-2"), best_link_only, slots=20).summary()["delivered"] > 0
    True
    """

    refuses = ("power_price",)
    honours = GivenPowers.honours

    def __init__(
        self, agent: Callable[[_Observation], ArrayLike], neighbours: int = 4, name: str = "shared-agent"
    ) -> None:
        self._agent, self._views, self.__name__ = agent, _LocalViews(neighbours), name

    def allocate(self, problem: Problem) -> Allocation:
        """Show the agent each node's observation, and turn its actions into powers.

        Parameters
        ----------
        problem : Problem
            This slot's problem.

        Returns
        -------
        Allocation
        """
        actions = [self._agent(observation) for observation in self._views.observe(problem)]
        return Allocation(self._views.powers(problem, actions))


class _LocalViews:
    """What each node sees of a problem, and the powers that the nodes' actions ask for.

    Call `observe` and `powers` by turns. The environment and the policy both do, so an agent meets the same
    observations in training and in use.
    """

    def __init__(self, neighbours: int) -> None:
        if not isinstance(neighbours, int | np.integer) or not 1 <= neighbours <= _MOST_NEIGHBOURS:
            raise InputError(
                f"neighbours is {neighbours!r}. Give a whole number from 1 to {_MOST_NEIGHBOURS:,}."
            )
        self.neighbours = neighbours
        self._interference_w: Floats | None = None  # (links,) at the last decision

    def observe(self, problem: Problem) -> _Observation:
        """(nodes, neighbours, columns)"""
        self._choose_links(problem)
        network, links = problem.network, self._links
        sender, noise_w = network.tx[links], network.noise_w[network.rx[links]]
        interference_w = 0.0 if self._interference_w is None else self._interference_w[links]
        columns = {
            "weight": problem.weight[links],
            "flow_backlog": problem.queues[sender, problem.flow[links]],
            "node_backlog": problem.queues.sum(axis=1)[sender],
            "rate_alone": network.capacity_alone[links],
            "snr_db": _decibels(network.direct_gain[links] * network.max_power_w[links] / noise_w),
            "interference_db": _decibels(1 + interference_w / noise_w),
        }
        observations = np.zeros((*self._is_link.shape, len(COLUMNS)), dtype=np.float32)
        observations[self._is_link] = np.minimum(np.array([columns[name] for name in COLUMNS]).T, _MOST)
        return observations

    def powers(self, problem: Problem, actions: Sequence[ArrayLike]) -> Floats:
        """(links,) The powers for each node's action on the links that it last observed."""
        network, by_link = problem.network, np.zeros(len(problem.tx))
        by_link[self._links] = self._checked(problem, actions)[self._is_link]
        power_w, heard_w = powers_for(problem, by_link), np.zeros(len(by_link))
        if network.link_model.uses_sinr:
            bands, *ports_a_band = network.ports.gain.shape
            scratch = np.empty((3, bands * max(ports_a_band)))
            interference(network.ports, network.direct_gain, power_w, heard_w, scratch)
        self._interference_w = heard_w / network.spreading_gain
        return power_w

    def by_node(self, by_link: Floats) -> Floats:
        """(nodes, neighbours) The values of the links that each node last observed."""
        values = np.zeros(self._is_link.shape)
        values[self._is_link] = by_link[self._links]
        return values

    def _choose_links(self, problem: Problem) -> None:
        network = problem.network
        usable = np.flatnonzero(network.usable)
        rate, sender = network.capacity_alone[usable], network.tx[usable]
        best_first = np.lexsort((-rate, -problem.weight[usable] * rate, sender))
        rank = np.arange(len(usable)) - np.searchsorted(sender, sender)  # links are sorted by sender
        self._links = usable[best_first[rank < self.neighbours]]
        self._is_link = np.arange(self.neighbours) < np.bincount(sender, minlength=len(network.ids))[:, None]

    def _checked(self, problem: Problem, actions: Sequence[ArrayLike]) -> Floats:
        checked = np.empty(self._is_link.shape)
        for node, action in enumerate(actions):
            try:
                numbers = np.asarray(action, dtype=np.float64)
            except (TypeError, ValueError):
                numbers = np.empty(0)
            checked[node] = numbers if numbers.shape == (self.neighbours,) else np.nan
        if not np.isfinite(checked).all():
            node = int(np.isfinite(checked).all(axis=1).argmin())
            raise PolicyError(
                f"Slot {problem.slot}: the action of agent {problem.network.ids[node]!r} must be one finite "
                f"number for each of its neighbours, shape ({self.neighbours},). Return the action alone."
            )
        return checked


def _decibels(ratio: Floats) -> Floats:
    """A ratio of 0, as the SNR is under given link rates, counts as -300 dB."""
    return 10 * np.log10(np.maximum(ratio, 1e-30))
