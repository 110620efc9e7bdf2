"""The columns that the page's tables can have, each with its unit and its meaning in plain words."""

from typing import Literal, NamedTuple

# "count" is shown with its share of the arrivals, and "rate" and "slots" with any physical units.
Kind = Literal["text", "verdict", "number", "share", "count", "rate", "slots"]
_RATE = "packets/slot"


class Column(NamedTuple):
    title: str
    unit: str = ""
    kind: Kind = "number"
    meaning: str = ""  # printed under each table that has the column
    only_if_used: bool = False  # left out where it is 0 in every row


COLUMNS = {
    "run": Column("Run", kind="text"),
    "flow": Column("Flow", kind="text"),
    "link": Column("Link", kind="text"),
    "destination": Column("Destination", kind="text"),
    "change": Column("After", kind="text"),
    "verdict": Column("Verdict", kind="verdict"),
    "length": Column("Length", "slots", "slots"),
    "queued_before": Column(
        "Queued before",
        "packets",
        "count",
        "Packets that were waiting when the warm-up ended. They are why the shares can add up to over 100%.",
        only_if_used=True,
    ),
    "arrived": Column(
        "Arrived",
        "packets",
        "number",
        "Packets offered by the sources. Each share in this table is of these.",
    ),
    "refused": Column(
        "Refused", "packets", "count", "Turned away at the source by admission control.", only_if_used=True
    ),
    "delivered": Column("Delivered", "packets", "count"),
    "dropped": Column(
        "Dropped",
        "packets",
        "count",
        "Admitted, and then lost to a full buffer, a failed node or a deadline.",
    ),
    "expired": Column(
        "Of the dropped, expired",
        "packets",
        "count",
        "Dropped for missing their deadline. They are counted under Dropped too.",
        only_if_used=True,
    ),
    "queued": Column("Still queued", "packets", "count", "Waiting in the network when the run ended."),
    "received": Column("Delivered", "packets"),
    "received_share": Column("Share", "of the flow's deliveries", "share"),
    "arrival_rate": Column("Arrivals", _RATE, "rate"),
    "throughput": Column("Throughput", _RATE, "rate", "Packets delivered in a slot, on average."),
    "of_capacity": Column(
        "Of capacity",
        "%",
        "number",
        "What was carried in the mix of flows that was offered, over the most that any policy could carry.",
    ),
    "mean_backlog": Column("Mean backlog", "packets", "number", "Packets waiting in all queues, on average."),
    "little_delay_slots": Column(
        "Little's delay",
        "slots",
        "slots",
        "The mean backlog over the throughput. By Little's law it is the mean delay of a stable run. "
        "It also counts the waiting of packets that were never delivered.",
    ),
    "mean_delay_slots": Column(
        "Mean delay", "slots", "slots", "From arrival to delivery, over the delivered packets only."
    ),
    "p50_delay_slots": Column("Median delay", "slots", "slots"),
    "p95_delay_slots": Column("95% delay", "slots", "slots", "95% of the delivered packets took no longer."),
    "p99_delay_slots": Column("99% delay", "slots", "slots"),
    "on_time": Column(
        "On time",
        "of delivered and dropped",
        "share",
        "In flows with a deadline, the packets delivered, as a share of those delivered or dropped.",
    ),
    "fairness": Column(
        "Fairness",
        "Jain's index",
        "number",
        "Jain's index of the sources' throughputs. It is 1 if all n sources get the same, and 1/n if one "
        "gets everything.",
    ),
    "utility": Column(
        "Utility",
        "total",
        "number",
        "What admission control maximises: by default, the sum over the sources of their priority times "
        "the logarithm of their admitted rate.",
    ),
    "mean_power_w": Column(
        "Mean power", "W", "number", "Transmit power, averaged over all slots, idle ones too."
    ),
    "energy_per_packet_j": Column(
        "Energy", "J/packet", "number", "All transmit energy, over the packets delivered."
    ),
    "energy_per_packet_w_slots": Column(
        "Energy", "W·slots/packet", "number", "The mean power over the throughput."
    ),
    "outage": Column(
        "Failed sends",
        "of all sends",
        "share",
        "The outage: sends that a lossy link lost, or that were faster than the channel allowed. Their "
        "packets stay queued.",
        only_if_used=True,
    ),
    "messages": Column(
        "Messages", "a node and slot", "number", "Control messages that the policy sent.", only_if_used=True
    ),
    "period_slots": Column(
        "Period",
        "slots",
        "slots",
        "The number of slots after which the queues' ups and downs repeat. It is 1 if they are steady.",
    ),
    "on_share": Column("On", "of all slots", "share"),
    "mean_rate": Column(
        "Mean rate", _RATE, "rate", "What the link could have carried, averaged over all slots."
    ),
    "carried": Column("Carried", _RATE, "rate"),
    "used_share": Column("Rate used", "of the mean rate", "share"),
    "switch_slot": Column("At", "slot", "slots"),
    "settling_slots": Column(
        "Settling time",
        "slots",
        "slots",
        "The slots until the queues stay within 5% of the levels that they hold before the next change. "
        "A dash means that they did not settle.",
    ),
}

# Each table has few enough columns to fit across a printed page.
PACKETS = ("queued_before", "arrived", "refused", "delivered", "dropped", "expired", "queued")
RUN_RATES = (
    "verdict", "length", "arrival_rate", "throughput", "of_capacity", "mean_backlog", "little_delay_slots",
    "p95_delay_slots", "on_time",
)  # fmt: skip
RUN_COSTS = (
    "fairness", "utility", "mean_power_w", "energy_per_packet_j", "energy_per_packet_w_slots", "outage",
    "messages", "period_slots",
)  # fmt: skip
FLOW_RATES = ("arrival_rate", "throughput", "mean_backlog", "little_delay_slots", "utility")
FLOW_DELAYS = ("mean_delay_slots", "p50_delay_slots", "p95_delay_slots", "p99_delay_slots", "on_time")
LINKS = ("on_share", "mean_power_w", "mean_rate", "carried", "used_share")
