"""Warn of nodes whose track covers only a part of the run.

Such a node rests at its first or last waypoint and relays as any other does, though the car or person
that it stands for may not have been there at all.
"""

import math
import warnings

import numpy as np

from netsim.config.nodes import Nodes
from netsim.config.scenario import Scenario
from netsim.errors import NetsimWarning

_LONG = 0.1  # the share of a run from which an absence matters
_ALWAYS_PRESENT = ("ns-2", "BonnMotion")  # these formats write a pause by leaving its waypoints out


def warn_of_absences(scenario: Scenario, nodes: Nodes) -> None:
    """Name the first node whose track starts long after the others, or ends long before them and the run."""
    details = nodes.details.get("movement")
    if not isinstance(details, dict) or details["format"] in _ALWAYS_PRESENT or not scenario.slot_s:
        return
    slot_s, run_s = scenario.slot_s, scenario.slots * scenario.slot_s
    start_s = min(track[0, 0] for track in nodes.tracks)
    end_s = min(max(track[-1, 0] for track in nodes.tracks), run_s)
    handled = {failure.node for failure in scenario.failures}
    absences = []
    for node, track in zip(nodes.ids, nodes.tracks, strict=True):
        first_s, last_s = track[0, 0], track[-1, 0]
        step_s = np.median(np.diff(track[:, 0])) if len(track) > 2 else 0.0  # so much is only sampling
        if node in handled:
            continue
        if first_s - start_s > step_s and min(first_s, run_s) - start_s > _LONG * run_s:
            slots = f"from_slot = 0, to_slot = {math.ceil(first_s / slot_s)}"
            absences.append((node, f"starts at {first_s:g} s", slots))
        elif len(track) > 1 and end_s - last_s > max(step_s, _LONG * run_s):  # one waypoint is a fixed node
            absences.append((node, f"ends at {last_s:g} s", f"from_slot = {math.floor(last_s / slot_s) + 1}"))
    if absences:
        node, fault, slots = absences[0]
        others = (
            f" The tracks of {len(absences) - 1:,} more nodes also cover only a part." if absences[1:] else ""
        )
        warnings.warn(
            f"network.movement: the track of node {node!r} {fault}, in a run of {run_s:g} s. Outside its "
            f"track a node stands still and goes on relaying.{others} If it is absent then, take it out "
            f'with `failures = [{{ node = "{node}", {slots} }}]`. If not, give it a waypoint for that time.',
            NetsimWarning,
            stacklevel=2,
        )
