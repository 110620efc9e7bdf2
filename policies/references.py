"""The built-in policies that tools use as references, so that `analysis` need know none by name."""

from netsim import Policy

# What a comparison runs when it is given no policies: those of Matskani, Sidiropoulos and Tassiulas (2012).
PAPER_POLICIES = ("batch-high-sinr", "adaptive-high-sinr", "batch-sa", "adaptive-sa", "best-response", "isb")


def strongest_policies() -> tuple[type[Policy], ...]:
    """The policies that give the best answers known. The first that accepts a problem is the one to ask.

    The first two prove their answers optimal. They are classes, since a user's plug-in may take a name.
    """
    from policies.optimal import Optimal
    from policies.portfolio import Portfolio
    from policies.scheduling import MaxWeight

    return MaxWeight, Optimal, Portfolio
