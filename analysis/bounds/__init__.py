"""The capacity of a network: the highest total rate that any policy could carry, for one mix of the flows.

A plan from `policies.planning` shows that a rate can be carried, and so is a lower bound. The modules here
prove upper bounds, and use that package's terms.

bracket             `capacity`, which drives both bounds
duality             why a bound on one slot's weighted sum rate bounds the capacity, and the search for one
steps               that search under a table of rate steps
cuts                quick bounds from the links around one source or one set of destinations
conflict_graphs     a quick bound on a conflict graph that does not depend on the clock
tables              a plan as DataFrames
"""
