"""The numerical choices of the fit. They change its noise and its time, and not the model that it fits."""

# The library.

# The clusters that are drawn for a catalogue of each size. Between these sizes, the number is interpolated.
LIBRARY_SIZES = {250: 200_000, 1000: 400_000, 3000: 500_000, 10_000: 1_200_000}
# More are drawn if the last pilot shows that another seed would move a parameter of the population by over this share
# of its error; but no more than so many times as many, or than the memory of a laptop holds.
NOISE_WANTED = 0.18
MOST_GROWTH = 3.0
LARGEST_LIBRARY = 1_500_000
# A pilot library only has to bring the fit near its peak. Each has this size, and this extra variance of equation 24:
# while the model is far off, a generous one keeps the fit from chasing fine differences.
PILOTS = ((20_000, 3.0), (40_000, 0.5), (100_000, 0.1))
# A library serves this many trials from round the peak, and some more from a posterior whose data count so much less.
TRIALS = 32
WIDE_TRIALS = 16
WIDE_DATA_WEIGHT = 0.1
# A library's noise holds the peak back from where its weights are uneven. So the last pilot and the whole library are
# drawn again, up to so many times, if their effective size at the peak is under these shares of that at the start.
MOST_REDRAWS = 2
LEAST_PILOT_EFFICIENCY = 0.3
LEAST_EFFICIENCY = 0.25
# A component with fewer listed rows than this is too noisy to use.
FEWEST_ROWS = 30
# Rows are measured in blocks of this size, which threads share out.
BLOCK = 40_000

# The basis functions (equation 21).

# So many sources are expected beyond the outermost knot, where a cutoff or an odd kind of cluster would show.
BEYOND_LAST_KNOT = 2.0
# More knots add little information, and each adds to the library's noise in the result.
MOST_LINE_KNOTS = 24
MOST_PLANE_KNOTS = 7
# A plane of N sources has this times the cube root of N knots along its first axis.
KNOTS_ALONG = 0.55
# A plane that expects fewer sources is left out.
FEWEST_IN_A_PLANE = 8

# The likelihood (equations 23 and 24).

# Magnitudes: the step of the differences in each band, which is about as far as the offsets' posterior reaches.
SHIFT = 0.05
# Those differences are costly and add little noise, so they are taken over every so-manyth row, and about so many.
SHIFTED_ROWS = 50_000
# Planes that share an axis have sums that must agree, so their covariance is singular without this extra variance.
EXTRA_VARIANCE = 0.1

# The peak (equation 27).

# The step in z of the counts' derivatives. Sums in single precision allow no smaller one.
STEP = 3e-3
# The optimiser stops when a step lowers chi² by less than this, or after so many evaluations.
SMALLEST_GAIN = 0.1
MOST_EVALUATIONS = 60
# The values of z from which a parameter with several peaks is tried.
STARTS = (-0.8, 0.0, 0.6)
# A fit has settled when its peak lies within this chi² of the anchor, in all parameters together.
SETTLED = 5.0
MOST_ROUNDS = 8
ROUGHLY_SETTLED = 20.0
MOST_ROUGH_ROUNDS = 2

# The sampler (equations 30 and 31).

WALKERS = 32
# The walkers start so many times as far apart as Laplace's approximation would put them, as R-hat assumes.
START_WIDTH = 2.0
# In each of the population's own parameters they are spread by so many errors more, or by the prior's width.
SCOUTING_WIDTH = 6.0
# The proposal is learnt again after each of these stretches, and never once draws are kept.
WARM_UP_STEPS = (60, 80, 120, 160)
DEGREES_OF_FREEDOM = 30
SHORTEST_STEP = 0.25
# Convergence is tested after at least so many further steps.
STEPS_AT_ONCE = 100
# With 32 walkers, this R-hat needs some 650 independent draws. The usual 1.01 needs 400 of four chains.
MOST_R_HAT = 1.05
FEWEST_DRAWS = 500
# A parameter that is only integrated over need not be known as well, but its walkers must not be stuck apart.
MOST_NUISANCE_R_HAT = 1.15
KEPT_DRAWS = 4000

# The goodness of fit (equation 32).

# Enough to tell a p-value of 0.01 from one of 0.005.
MOCKS = 2000
