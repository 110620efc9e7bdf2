"""From traces to answers. The names in `__all__` are public; the submodules are not.

Each is imported when first used, so that a command or a sweep's worker pays only for what it needs.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

_HOMES = {
    "capacity": "bounds.bracket",
    "check_policy": "checks.policy",
    "compare": "comparison",
    "confidence_intervals": "metrics.intervals",
    "flow_metrics": "metrics.tables",
    "link_metrics": "metrics.tables",
    "load_sweep": "sweeps.store",
    "max_stable_rate": "search",
    "plot_backlogs": "figures.timelines",
    "plot_comparison": "figures.timelines",
    "plot_delay": "figures.delay",
    "plot_network": "figures.network",
    "plot_powers": "figures.powers",
    "plot_sweep": "sweeps.plot",
    "plot_throughput": "figures.timelines",
    "run_metrics": "metrics.tables",
    "settling_times": "metrics.dynamics",
    "stability": "verdicts",
    "sweep": "sweeps.running",
    "sweep_means": "sweeps.means",
    "write_report": "report.page",
}
__all__ = [
    "capacity",
    "check_policy",
    "compare",
    "confidence_intervals",
    "flow_metrics",
    "link_metrics",
    "load_sweep",
    "max_stable_rate",
    "plot_backlogs",
    "plot_comparison",
    "plot_delay",
    "plot_network",
    "plot_powers",
    "plot_sweep",
    "plot_throughput",
    "run_metrics",
    "settling_times",
    "stability",
    "sweep",
    "sweep_means",
    "write_report",
]

if TYPE_CHECKING:
    from analysis.bounds.bracket import capacity
    from analysis.checks.policy import check_policy
    from analysis.comparison import compare
    from analysis.figures.delay import plot_delay
    from analysis.figures.network import plot_network
    from analysis.figures.powers import plot_powers
    from analysis.figures.timelines import plot_backlogs, plot_comparison, plot_throughput
    from analysis.metrics.dynamics import settling_times
    from analysis.metrics.intervals import confidence_intervals
    from analysis.metrics.tables import flow_metrics, link_metrics, run_metrics
    from analysis.report.page import write_report
    from analysis.search import max_stable_rate
    from analysis.sweeps.means import sweep_means
    from analysis.sweeps.plot import plot_sweep
    from analysis.sweeps.running import sweep
    from analysis.sweeps.store import load_sweep
    from analysis.verdicts import stability
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'analysis' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"analysis.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__all__)
