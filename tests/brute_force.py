"""The capacity of a small network by a linear program over a list of schedules. It uses none of netsim."""

import numpy as np
from scipy.optimize import linprog


def best_rate(nodes, links, schedules, flows):
    """The highest total of equal flows, when each row of `schedules` gives every link's rate in one slot.

    Nodes are numbered from 1. A flow is a source, and a destination or a list of them.
    """
    times, arcs = len(schedules), len(links) * len(flows)
    everyone = np.arange(1, nodes + 1)
    leaving = np.array([(everyone == a) * 1 - (everyone == b) for a, b in links]).T
    entering = np.concatenate([everyone == source for source, _ in flows]) / len(flows)
    relays = ~np.concatenate([np.isin(everyone, destinations) for _, destinations in flows])
    passing = np.c_[-entering, np.kron(np.eye(len(flows)), leaving), np.zeros((len(entering), times))][relays]
    fitting = np.c_[np.zeros(len(links)), np.tile(np.eye(len(links)), len(flows)), -np.transpose(schedules)]
    timing = np.r_[np.zeros(1 + arcs), np.ones(times)]
    cost, most = np.r_[-1.0, np.zeros(arcs + times)], np.r_[np.zeros(len(links)), 1]
    return -linprog(cost, np.vstack([fitting, timing]), most, passing, np.zeros(len(passing))).fun


def equal_flows(flows):
    return [{"name": f"{a}-{b}", "source": a, "destination": b, "rate": 1.0} for a, b in flows]
