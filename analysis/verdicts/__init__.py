"""Whether a run's queues stay bounded, as far as a finite run can tell.

`judge.py` applies the criteria in order, and is the place to start reading. The other modules each measure
one thing for it:

    horizon.py   which slots can be judged
    queues.py    which queues are judged, and their mean rates of arrival
    paths.py     how far each source is from its destination, and which flows compete
    bounds.py    loads that provably no policy can carry
    drift.py     estimates of growth, with their errors
    growth.py    whether a queue stays level, settles or keeps growing
    grants.py    whether a growing queue is filling or falling behind
"""

from analysis.verdicts.growth import GROWTH_LIMIT
from analysis.verdicts.judge import Finding, Verdict, advice, assess, stability

__all__ = ["GROWTH_LIMIT", "Finding", "Verdict", "advice", "assess", "stability"]
