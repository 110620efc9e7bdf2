"""
Build on a built-in policy
==========================

What if the scheduler knew the queues only as they were some slots ago? This policy keeps the last few
backlogs, works out the weights from the oldest, and passes the changed problem to ``adaptive-sa``. The
figure shows the total backlog for three ages of that knowledge.
"""

from collections import deque

import analysis
import netsim
import scenarios


class Delayed(netsim.Policy):
    def __init__(self, lag=0):
        self.inner = netsim.make_policy("adaptive-sa")
        self.past = deque(maxlen=lag + 1)

    def allocate(self, problem):
        self.past.append(problem.queues)
        weight = netsim.differential_backlog(self.past[0], problem.network).max(axis=1)
        return self.inner.allocate(problem.replace(queues=self.past[0], weight=weight))


scenario = scenarios.load("paper-1").with_rate(6)
traces = [netsim.run(scenario, Delayed, options={"lag": lag}, slots=400) for lag in (0, 2, 10)]
analysis.plot_comparison(traces).figure.savefig("delayed-queues.png")
