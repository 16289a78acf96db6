"""Where a verdict changes. `benchmarks/calibration.py` measures what these choices do."""

# A sum of skewness s has a 95% interval that misses about s^2 / 4 more often than it should.
# This is Cochran's rule, n > 25 times one draw's squared skewness.
SKEWNESS = 0.2

# That of a sum over 100 groups is itself known only to about 0.1.
GROUP_SKEWNESS = 0.35

# A count of this many has the skewness above, and of this many an interval that means little.
FEW_HITS, TOO_FEW_HITS = 25, 5

# A ratio estimate's standard error runs low when few draws carry the weight.
LOW_ESS, TOO_LOW_ESS = 50, 10

# Draws are taken to reach every place whose term is at most this many times their largest.
REACH = 2.0

# Mass out of reach is a bias. One of this many standard errors takes 1% off the coverage, and one
# of this many takes off half.
BIAS, GRAVE_BIAS = 0.3, 2.0

# Above this tail index the variance is infinite. Bounded terms often fit a large index too, so it
# counts only if fewer than this many terms carry the variance.
PARETO_K, PARETO_HITS = 0.5, 200

# A sample of random points that finds terms this many times out of reach has found no bound.
UNBOUNDED = 30.0

# With this correlation between neighbors, a chain's standard error is 10% too small, or more.
CORRELATION = 0.1

# Terms whose spread is this share of their mean are constant, up to rounding.
CONSTANT = 1e-10


# Exploration points look for a failure mode that holds this many standard errors, and must be this
# unlikely to miss it.
HIDDEN, MISS_CHANCE = 2.0, 0.05

# A variance that is infinite only through mass of this many standard errors changes no run.
OUT_OF_REACH = 1e-3

# Two numbers so many standard errors apart differ. Chance does that once in two million runs.
SIGMAS = 5.0

# Weights that truly average 1 show a mean this high at most once in so many runs (Markov's inequality).
MARKOV = 1000.0

# Draws whose error is this many times what their emulator foresaw have proved it wrong.
SURPRISE = 3.0
