"""The constants of the planner and of the weight rule `planned`, each with its reason.

They set how good a plan is, how long it takes, and the delay under it. Whatever their values, a plan carries
the rate that it claims, and a bound is true. docs/routing.md names the layouts that were used in tuning.
"""

# The size of the problem
MAX_NODES = 1000  # beyond these two limits, a plan takes many minutes
MAX_QUEUES = 20_000  # nodes times commodities, which is the most rows that the master can need for them
CANDIDATE_LINKS = 12_000  # about as many as a plan chooses from; every link of 100 nodes on one band fits
MIN_NEIGHBOURS = 4  # each node keeps at least this many candidates, so that routes have a choice
NEIGHBOURS_A_BUSY_SOURCE = 4  # one source keeps all its links for each so many neighbours that a node keeps
PROGRESS_LINKS = 500  # with more links than this, planning takes long enough to show its progress

# The subgradient method. A round is a run of steps, followed by a search for new schedules.
ROUNDS_A_NODE = 1.2  # times the root of the commodities: prices take longer to settle over more hops
MAX_ROUNDS = 300  # beyond this, column generation gains more in the same time
STEPS_A_ROUND = 80  # times the root of the commodities: enough for each useful schedule to be chosen
FIRST_STEP_SIZE = 0.2  # the share of a link's weight that one step takes off; large, to move prices far
LAST_STEP_SIZE = 0.012  # small, to let them settle
AVERAGING_ROUNDS = 20  # the last run is as long as this many, so that its means are steady
SEARCHES_A_ROUND = 12  # for new schedules; they take most of the method's time
SCHEDULES_A_STEP = 2  # the pool keeps this many for each step of a round, since every step scans it
SCORE_MEMORY = 0.8  # a schedule's score is the times that it was chosen, fading by this factor a round
NEW_SCORE = 0.5  # under one choice: a new schedule that is never chosen soon leaves the pool

# Column generation
PLAN_ROUNDS = 60  # at most, for the weight rule: a count and not a time, so that a seed repeats
PLAN_PIVOTS = 30_000  # of the simplex method, for the same reason
PLAN_TOLERANCE = 4e-3  # the weight rule needs its plan's rate no more exactly than this
STALL_ROUNDS = 10  # progress comes in fits, so it is judged over this many rounds
STALL_SHARE = 0.25  # of the tolerance: a smaller gain over those rounds ends the search
NEAR_BOUND_SHARE = 0.9  # of the tolerance: so does a rate this near a known bound, with room for rounding
PRICE_SMOOTHING = 0.8  # the master's prices jump about, so pricing first tries a moving average of them
SEARCHES_A_PRICING = 40  # schedules in use that are varied in one round; more seldom find anything new
MIN_IMPROVEMENT = 1e-5  # a new schedule must beat the master's rate by this share, clear of LP tolerances

# Pricing
PROMISING_SHARE = 0.5  # a link is tried if, alone, it is worth this share of its sender's best link
FORCED_LINK_CHANCE = 0.5  # of starting a search with a random link switched on, to leave a local optimum
LOWEST_RANDOM_FACTOR = 0.7  # on a conflict graph, values are scaled by this to 1, to vary the greedy order
MEMBER_BONUS = 1.3  # and those of the starting schedule by this, to stay near it

# The linear programs. They minimise time, and HiGHS's tolerances are absolute, near 1e-7.
TIME_COST = 100.0  # of a unit of time, which lifts the two costs below above those tolerances
HOP_COST = 1e-5  # breaks the master's ties in favour of short routes without loops
AIRTIME_COST = 1e-4  # breaks the relaxation's ties in favour of quick routes
MASTER_PATH_HOPS = 100  # a new path must be cheaper by the cost of this many hops, so that no tie adds one
RELAXATION_PATH_GAIN = 1e-6  # and in the relaxation by this share and amount, or the search would not end
ZERO_VALUE = 1e-11  # a column with a lower value is rounding, and not in use
SPARE_SCHEDULES = 50  # the master drops poor schedules when it holds more than this,
SCHEDULES_A_ROW = 2  # plus this many for each pair, since a solution uses about one a pair
ZERO_REDUCED_COST = 1e-4  # a schedule whose reduced cost is lower is as good as those in use, and stays

# The relaxation of a conflict graph
VIOLATION = 1e-4  # a constraint that is passed by less counts as met: a tenth of `capacity`'s tolerance
SERVED_SHARE = 1e-5  # a link is served when it lacks less than this share of the longest airtime
SLACK_FLOOR = 1e-3  # added to a constraint's spare time, so that a full one has a finite priority
SHORTEST_SHARE = 1e-2  # a schedule lasts this share of the time left or serves a link, or they are countless

# When the weight rule plans again. Effort is counted in full plans.
STEADY_SLOTS = 200  # offered rates that hold for fewer slots change faster than queues can follow,
MEAN_SLOTS = 1000  # so they are averaged over about this many
CHECK_SLOTS = 20  # between checks that the plan still suits, which keeps their cost out of a slot's time
MIX_CHANGE = 0.1  # a plan is stale once this share of the traffic has moved to other sources,
GAIN_CHANGE = 0.5  # or the logarithms of its links' gains have moved by this much on average (2.2 dB)
MAX_SAVED_EFFORT = 4.0  # a run may make this many full plans at once, for a burst of changes,
EFFORT_A_SLOT = 1 / 2000  # and earns more at this rate, so that planning never takes most of its time
MIN_EFFORT = 0.1  # a plan made with less is no better than the old one
KEPT_PLANS = 16  # for patterns that return, within a run and between runs

# The weights. The first five are in units of what a pair of the plan sends alone in a slot, on average.
PRICE_BIAS = 3.0  # the mean bias of a hop, shared out by the pairs' prices; it stands in for a backlog
HOP_BIAS = 0.15  # the bias of every hop, so that packets also cross pairs whose price is 0
THIN_BRANCH_THRESHOLD = 0.75  # the backlog at which a node begins to use the thinnest of a flow's branches
DETOUR_THRESHOLD = 0.12  # added to that for each hop by which a branch is longer, to cut delay at light load
PENALTY = 20.0  # on a link that is off the plan: only a queue that the plan fails to serve overcomes it
FULL_SHARE = 0.5  # a queue of this share of a link's rate alone fills it, as interference lowers the rate
WAIT_SLOTS = 16  # a queue that has waited this long counts as twice as full, so that a short one is served
OFFERED_SCHEDULES = 3  # of the plan's are offered to the policy as starts in a slot; each costs it time
