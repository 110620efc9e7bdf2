"""
Train one agent for all nodes
=============================

Every node of the paper's second scenario runs the same agent, which sees only its own queues and links. It is
trained with PPO, from Stable-Baselines3, on the packets that the whole network delivers. It is then compared
with random actions, and with two policies that see the whole network.

It needs PyTorch and Stable-Baselines3. Run it with ``--seed N`` for another training, or with ``--small`` for
a quick look.
"""

import argparse
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

import netsim
import scenarios
from netsim.multiagent import COLUMNS, MultiAgentEnv, SharedPolicy

parser = argparse.ArgumentParser()
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--small", action="store_true")
arguments = parser.parse_args()
TRAINING_SLOTS, TEST_SLOTS = (2000, 200) if arguments.small else (40_000, 2000)
NEIGHBOURS = 4
torch.set_num_threads(1)
scenario = scenarios.load("paper-2").replace(record="summary")


def scaled(observation):
    """Backlogs and powers span many orders of magnitude, and a neural network wants inputs near 1."""
    column = dict(zip(COLUMNS, observation.T, strict=True))
    heaviest = max(column["weight"].max(), 1e-9)
    features = (
        column["weight"] / heaviest,
        column["weight"] / np.maximum(column["flow_backlog"], 1e-9),
        np.log1p(column["flow_backlog"]) / 5,
        column["rate_alone"] / 10,
        np.minimum(column["interference_db"], 100) / 50,
    )
    return np.concatenate(features, dtype=np.float32)


# %%
# Stable-Baselines3 trains one agent on several environments at once. Here each node counts as one of them.


class NodesAsEnvironments(VecEnv):
    def __init__(self, env):
        self.env = env
        observation_space = spaces.Box(-np.inf, np.inf, (5 * NEIGHBOURS,))
        super().__init__(env.max_num_agents, observation_space, env.action_space(env.possible_agents[0]))

    def reset(self):
        observations, _ = self.env.reset()
        return np.array([scaled(observation) for observation in observations.values()])

    def step_async(self, actions):
        self.actions = dict(zip(self.env.agents, actions, strict=True))

    def step_wait(self):
        observations, rewards, _, truncations, _ = self.env.step(self.actions)
        observations = np.array([scaled(observation) for observation in observations.values()])
        infos = [{} for _ in observations]
        if not self.env.agents:
            infos = [{"terminal_observation": last, "TimeLimit.truncated": True} for last in observations]
            observations = self.reset()
        rewards = np.array(list(rewards.values())) / scenario.total_rate
        return observations, rewards, np.array(list(truncations.values())), infos

    def get_attr(self, attr_name, indices=None):
        return [getattr(self.env, attr_name)] * self.num_envs

    def set_attr(self, attr_name, value, indices=None):
        setattr(self.env, attr_name, value)

    def env_method(self, method_name, *args, indices=None, **keywords):
        return [getattr(self.env, method_name)(*args, **keywords)] * self.num_envs

    def env_is_wrapped(self, wrapper_class, indices=None):
        return [False] * self.num_envs

    def close(self):
        self.env.close()


environments = NodesAsEnvironments(MultiAgentEnv(scenario.replace(slots=200), NEIGHBOURS, reward="team"))
model = PPO(
    "MlpPolicy", environments, n_steps=400, batch_size=400, gamma=0.9, learning_rate=1e-3, seed=arguments.seed
)
started = time.process_time()
model.learn(TRAINING_SLOTS * environments.num_envs)
print(f"Training took {time.process_time() - started:.0f} CPU seconds.")

# %%
# Judge it as any other policy
# ----------------------------

rng = np.random.default_rng(arguments.seed)
policies = {
    "random actions": SharedPolicy(lambda observation: rng.uniform(-1, 1, NEIGHBOURS), NEIGHBOURS),
    "shared agent": SharedPolicy(
        lambda observation: model.predict(scaled(observation), deterministic=True)[0], NEIGHBOURS
    ),
    "adaptive-sa": "adaptive-sa",
    "portfolio": "portfolio",
}
results = pd.Series(
    {
        name: netsim.run(scenario, policy, slots=TEST_SLOTS).slots["delivered"][TEST_SLOTS // 2 :].mean()
        for name, policy in policies.items()
    }
)
print(
    f"Packets delivered a slot, of {scenario.total_rate:g} offered:", results.round(2).to_string(), sep="\n"
)

axes = results.plot.bar(rot=0, figsize=(6, 4), ylabel="Packets delivered a slot")
axes.axhline(scenario.total_rate, color="black", linestyle="--", label="offered")
axes.set_ylim(0, 1.2 * scenario.total_rate)
axes.legend(frameon=False)
plt.savefig("shared-agent.png", bbox_inches="tight")
