"""
Train a graph network to control power
======================================

A small graph neural network learns power control on networks of 10 nodes, with no labels: it climbs the
gradient of ``netsim.learning.objective``. It is then judged where it matters, under live queues on layouts
that it has not seen, some of them twice as large.

It needs PyTorch. Run it with ``--seed N`` for another training, or with ``--small`` for a quick look.
"""

import argparse
import copy
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from torch import nn

import analysis
import netsim
from netsim import learning

parser = argparse.ArgumentParser()
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--small", action="store_true")
arguments = parser.parse_args()
TRAINING_LAYOUTS, STEPS, TEST_LAYOUTS, SLOTS = (10, 150, 1, 300) if arguments.small else (400, 8000, 5, 3000)
FEATURES, ROUNDS, BATCH_SIZE, ENTROPY_BONUS, POWER_RANGE_DB = 16, 4, 32, 0.1, 20
torch.manual_seed(arguments.seed)
torch.set_num_threads(1)


def layout(nodes, flows, seed, aspect=1.0):
    """A random mesh that is as dense as the built-in one, in a field `aspect` times as long as it is wide."""
    rng = np.random.default_rng(seed)
    ends = rng.permutation(nodes)[: 2 * flows].reshape(flows, 2) + 1
    sides_m = 290 * np.sqrt([nodes * aspect, nodes / aspect])
    return netsim.Scenario(
        network={
            "positions": rng.uniform(0, sides_m, (nodes, 2)),
            "spreading_gain": 1,
            "max_node_power_w": 5.0,
        },
        flows=[{"source": a, "destination": b, "rate": 0.8, "arrivals": "poisson"} for a, b in ends.tolist()],
        weights="shortest-path",
        record="summary",
        seed=seed,
    )


# %%
# Collect problems
# ----------------
# The problems come from runs of a good policy, so their weights are those that real queues give. Ten nodes
# in a square have room for only one link at a time, and would teach the model just that. So most fields
# are long and narrow, and several links can send at once, as they can in a larger network.


def collect(seeds):
    problems = []
    for seed in seeds:
        scenario = layout(10, flows=2 + seed % 4, seed=seed, aspect=2 ** (seed % 5))
        simulation = netsim.Simulation(scenario, "portfolio")
        for _ in range(15):
            simulation.step(10)
            problems.append(simulation.problem)
    return [problem for problem in problems if problem.weight.any()]


training = learning.batch(collect(range(100, 100 + TRAINING_LAYOUTS)))
validation = learning.batch(collect(range(2000, 2000 + TRAINING_LAYOUTS // 10)))

# %%
# The model
# ---------
# Nodes pass messages along all pairs. Each node then chooses one of its links, or silence, and a power.
# The power has a floor. Without one, the model learns to "send" at no power, which costs little in training
# but deafens the node that does it. Every input is bounded, since one huge value, from two nodes that stand
# very close, would spread through the maxima and mislead all the others.


class GraphNetwork(nn.Module):
    def __init__(self):
        super().__init__()
        self.read_pair = nn.Sequential(nn.Linear(4, FEATURES), nn.ReLU())
        self.messages = nn.ModuleList(PairLayer(2 * FEATURES) for _ in range(ROUNDS))
        self.updates = nn.ModuleList(
            nn.Sequential(nn.Linear(3 * FEATURES, FEATURES), nn.ReLU(), nn.LayerNorm(FEATURES))
            for _ in range(ROUNDS)
        )
        self.decide = PairLayer(2)  # how much the sender wants this link, and its power

    def forward(self, batch):
        """Each link's chance of being on, and its power if it is. Both are (problems, links)."""
        problem, tx, rx = np.arange(len(batch.tx))[:, None], batch.tx, batch.rx
        snr = batch.gain_to_noise[:, 0] * batch.max_node_power_w[:, :, None]
        rate, weight = np.log1p(snr), np.zeros(snr.shape)
        weight[problem, tx, rx] = batch.weight
        value = weight * rate / best_link_alone(batch)[:, None, None]
        relative_weight = weight / batch.weight.max(axis=1)[:, None, None]
        features = np.stack([relative_weight, np.tanh(rate / 10) * 2, value, weight > 0], axis=-1)

        pairs = self.read_pair(torch.tensor(features, dtype=torch.float32))
        nodes = torch.zeros(*pairs.shape[:2], FEATURES)
        for message, update in zip(self.messages, self.updates, strict=True):
            to_sender, to_receiver = message(nodes, pairs).chunk(2, dim=-1)
            nodes = nodes + update(torch.cat([nodes, to_sender.amax(dim=2), to_receiver.amax(dim=1)], dim=-1))

        wish, power = self.decide(nodes, pairs).unbind(dim=-1)
        wish = wish.masked_fill(torch.tensor(weight == 0), -1e9)
        choice = torch.softmax(nn.functional.pad(wish, (0, 1)), dim=-1)  # the last choice is silence
        share_of_limit = 10 ** (-POWER_RANGE_DB / 10 * torch.sigmoid(power))
        return choice, share_of_limit[problem, tx, rx] * torch.tensor(batch.max_power_w).float()


class PairLayer(nn.Module):
    """A small network on each pair of nodes, which sees the pair, its sender and its receiver."""

    def __init__(self, outputs):
        super().__init__()
        self.pair, self.sender, self.receiver = (nn.Linear(FEATURES, FEATURES) for _ in range(3))
        self.output = nn.Linear(FEATURES, outputs)

    def forward(self, nodes, pairs):
        together = self.pair(pairs) + self.sender(nodes)[:, :, None] + self.receiver(nodes)[:, None]
        return self.output(torch.relu(together))


def best_link_alone(batch):
    """(problems,) What the best single link would earn. It puts all problems on one scale."""
    return (batch.weight * np.log1p(batch.snr)).max(axis=1)


def by_link(batch, by_pair):
    return by_pair[np.arange(len(batch.tx))[:, None], batch.tx, batch.rx] * torch.tensor(batch.is_link)


@torch.no_grad()
def decided_powers(model, batch):
    """(problems, links) The powers when each node takes its likeliest choice."""
    choice, power_w = model(batch)
    likeliest = nn.functional.one_hot(choice.argmax(dim=-1), choice.shape[-1])
    return (by_link(batch, likeliest) * power_w).double().numpy()


# %%
# Train
# -----
# Under half duplex the objective is a step wherever a receiver starts to send, so the model is trained on
# chances of being on. A bonus for entropy keeps it exploring, and the best model so far is kept. Each
# sender's weights are scaled at random, because the model's own queues will differ from those of its teacher.

model, best_score, started = GraphNetwork(), -np.inf, time.process_time()
optimiser = torch.optim.Adam(model.parameters(), lr=5e-3)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
for step in range(1, STEPS + 1):
    chosen = torch.randint(len(training.weight), (BATCH_SIZE,)).numpy()
    batch = learning.Batch(*(field[chosen] for field in training))
    by_sender = torch.exp(0.5 * torch.randn(batch.max_node_power_w.shape)).numpy()
    batch = batch._replace(weight=batch.weight * np.take_along_axis(by_sender, batch.tx, axis=1))
    choice, power_w = model(batch)
    earned = learning.objective(batch, power_w, on=by_link(batch, choice))
    entropy = -(choice * torch.log(choice + 1e-9)).sum(dim=-1).mean()
    loss = -(earned / torch.tensor(best_link_alone(batch))).mean() - ENTROPY_BONUS * entropy
    optimiser.zero_grad()
    loss.backward()
    nn.utils.clip_grad_norm_(model.parameters(), 1.0)
    optimiser.step()
    schedule.step()
    if step % 50 == 0:
        earned = learning.objective(validation, decided_powers(model, validation))
        if (score := (earned / best_link_alone(validation)).mean()) > best_score:
            best_score, trained = score, copy.deepcopy(model)
print(f"Training took {time.process_time() - started:.0f} CPU seconds.")

# %%
# Judge it on single problems, and then under live queues
# -------------------------------------------------------


class Learned(netsim.Policy):
    def allocate(self, problem):
        if not problem.weight.any():
            return netsim.Allocation(np.zeros(len(problem.weight)))
        return netsim.Allocation(decided_powers(trained, learning.batch([problem]))[0])


unseen = collect(range(20, 20 + 4 * TEST_LAYOUTS))
shares = [netsim.solve(p, Learned).objective / netsim.solve(p, "portfolio").objective for p in unseen]
print(f"On {len(unseen)} unseen problems it earns {np.mean(shares):.1%} of portfolio's objective.")

rows, policies = [], {"learned": Learned, "adaptive-sa": "adaptive-sa", "portfolio": "portfolio"}
for nodes, flows in (10, 2), (20, 2), (20, 4):
    for seed in range(1, 1 + TEST_LAYOUTS):
        scenario = layout(nodes, flows, seed).replace(slots=SLOTS)
        lower = analysis.capacity(scenario, time_limit_s=2 if arguments.small else 5).lower
        for name, policy in policies.items():
            second_half = netsim.run(scenario, policy, rate=0.7 * lower).slots[SLOTS // 2 :]
            share = second_half["delivered"].sum() / second_half["arrived"].sum()
            rows.append({"nodes": nodes, "flows": flows, "layout": seed, "policy": name, "delivered": share})
results = pd.DataFrame(rows)
table = results.pivot(index=["nodes", "flows", "layout"], columns="policy", values="delivered")
print("Share of the traffic delivered, at 70% of a rate that the network can carry:")
print(table.round(3))

figure, panels = plt.subplots(1, 3, figsize=(11, 4), sharey=True, layout="constrained")
for axes, ((nodes, flows), own) in zip(panels, table.groupby(["nodes", "flows"]), strict=True):
    own.loc[nodes, flows].plot.bar(ax=axes, rot=0, legend=False, title=f"{nodes} nodes, {flows} flows")
panels[0].set_ylabel("Share delivered in the second half")
figure.suptitle("Unseen layouts, loaded to 70% of a rate that they can carry")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
figure.savefig("graph-network.png")
