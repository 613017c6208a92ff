"""The analysis's main thresholds, each with its unit and its reason.

Tolerances, limits on iterations, and some numbers that a single function uses stand in the module
that uses them.

A score is a gain in χ² over all components, each divided by the scan's roughness. A scatter is a
component's noise from one epoch to the next. `benchmarks.rules` turns each further rule off.
"""

# The data
LEAST_EPOCHS = 30  # for a fit, a segment's rate or a relaxation: fewer say nothing of the noise
SHORT_YEARS = 2.5  # below it, seasonal motion biases a velocity (Blewitt and Lavallée, 2002)
SPARSE = 0.5  # the share of epochs with data, below which the wavelet variance is thin
BAD_SIGMA = 20.0  # mm: a formal sigma above this,
BAD_SIGMA_FACTOR = 10.0  # and above so many times the median one, marks a failed solution
TINY_SIGMA = 3.0  # times smaller than those around it, a formal sigma is a placeholder or a fault
MANY_REPEATS = 0.4  # of the changes between epochs: with more that are zero, the median one may be
CHANCE_REPEAT = 0.1  # above this chance of a repeat by rounding, a repeat shows no held value
LEAST_MOVES = 3  # changes that are not zero: fewer are steps in a series without noise
OUTLIER = 3.0  # interquartile ranges from the trajectory, as is usual in the field
LONE = 5.0  # median changes between epochs, or 4.8 sigmas: more is no noise, but a spike or a jump
SPLIT_DAY = 6.0  # median changes: after a larger jump, an earthquake's own day is left out
LONGEST_OUTLIER_RUN = 120  # epochs: more that jump off and back together are a shift, and are kept
AFTERMATH = 180.0  # days after an earthquake in which a trajectory may lag behind the station

# The search's noise
EXCESS = 1.5  # times the fitted wavelet variance: more at one scale comes from events
WALK = 4.0  # χ² that a random walk must gain; one that is only chance hides a tenth of weak steps
LONG_GAP = 120  # epochs without data, across which a `GROSS` jump does not count as noise
SAME_NOISE = 1.3  # the ratio of wavelet variances within which the search is not repeated
ROUGHNESS_EPOCHS = 240  # the window of the roughness, about a winter
CHANCE_ROUGHNESS = 1.5  # two sigmas above 1, for that window
ROUGHEST = 16.0  # times the roughness: the most that one square adds, so that no event hides in it

# Selection
MARGIN = 4  # epochs that a step needs on each side, and by which a listed date may be off
RAMP_EPOCHS = (6, 10, 16, 26, 42, 68, 110, 180)  # the nearest loses under 2% of a ramp's χ²
RAMP_REACH = 1.5  # time constants on each side of a ramp's centre, which hold 90% of it
DRIFT_REACH = 2.5  # time constants that hold 99%: they belong to it, and are left out of a drift
RAMP_SEEN = 0.5  # the share of a ramp's middle that needs data; with less it is a step in a gap
RAMP_HANDICAP = 0.05  # of a ramp's score: so much it can gain on a true step from early afterslip
NOMINATED = 0.65  # of the threshold: the scan's χ² is low by what the trend would take up
ENTRY = 0.8  # of the threshold: until it is fitted, an event adds to its own roughness
ECHO = 0.05  # of a stronger find's χ²: less may be only that one's misfit
MOST_FINDS = 60  # a record that needs more is no trajectory with a few events
MOST_ROUNDS = 3  # of the noise, and of leaving out stretches; hardly any station needs a third

# Relaxation
LEAST_MAGNITUDE = 6.0  # a smaller earthquake's relaxation is lost in the noise
RELAXATIONS = (("log", 10.0), ("exp", 100.0), ("log", 1000.0))  # each term, from a jump of mm
LIKELIEST_DAYS = (50.0, 400.0, 1000.0)  # their time constants: afterslip, and then the mantle
LOG_SPREAD = 2.0  # the prior sigma of a time constant's logarithm, which data easily overrule
LATER_SHORTEST = 180.0  # days: keeps a later term apart from the first
SEQUENCE = 30.0  # days within which fore- and aftershocks share one relaxation
RELAXATION_WINDOW = 365  # epochs after a jump, of which `LEAST_EPOCHS` need data if it is to relax
SIGNIFICANT = 25.0  # χ² of a jump that may relax: five sigmas
RELAXING = 20.0  # the score of each term of its relaxation: a chance of 1 in 5,000
ONE_OF_MANY = 8.0  # that score after over three large earthquakes, whose relaxations overlap
PLAIN_RELAXATION = 100.0  # that score after a listed jump of under 10 mm, where none is expected
ONWARD = 0.5  # the least cosine between a detected jump and its relaxation
EARTHQUAKE_LEVEL = 0.05  # the significance level of `--earthquakes significant`

# A change of rate
RATE_YEARS = 1.0  # of data on each side, so that the seasons do not pass for it
RATE_CHANGE = 16.0  # its score: four sigmas, since a subsiding station's own noise hides it
BENT = 0.5  # the share of a component's variance that it must explain, unless it is `PLAIN`
LEAST_RATE_CHANGE = 1.0  # mm/yr: less is within what real stations wander

# Interpretation
PLAIN = 60.0  # a score that the weather seldom reaches; from it, what is not modelled is warned of
CLEAR = 120.0  # a score that the weather does not reach
SHIFT_WINDOW = 120  # epochs on each side of a shift in which it must last: longer than snow lies
WEAK_SHIFT_WINDOW = 365  # the same for one that is not `PLAIN`: longer than the ground stays wet
LASTING_SHARE = 0.6  # of a shift, that must show in those epochs' medians; 96% of true ones pass
PLAINLY_SLOW = 14.0  # the score by which a ramp must beat a step: a chance of 1 in 5,000
SERIES = 3  # shifts in one direction make a series of slow slips
ALIKE = 0.8  # the least cosine between their directions
LIKENESS = 4.0  # what each adds to the series' lead over steps, so that four weak ones suffice
WEAK_SLIP = 12.0  # the score of a further event in that direction: 3.5 sigmas
SLIPS_APART = 60.0  # days: nearer than that, it is part of another event
UNDETERMINED = 10.0  # scatters: a slow slip with a larger sigma has no size; the usual one is 1
GROSS = 7.0  # sigmas or scatters: more than any weather moves a station
ASTRAY = 3.0  # sigmas at which a bad stretch begins and ends
PAUSE = 45  # epochs of good data that end a bad stretch
LEVEL_EPOCHS = 1461  # in the median that a stretch departs from: twice the longest that shows
LONGEST_EXCURSION = 330.0  # days: under a year, or it may be two offsets
SHORTEST_DRIFT = 120.0  # days: a stretch that sets in slowly and ends in a step is a drift from it,
LONGEST_DRIFT = 900.0  # and up to so many days
MOST_LEFT_OUT = 0.3  # of the epochs: beyond it, nothing tells which part is the fault
EVEN_ODDS = 40.0  # the score at which a real station's step is as often in its catalog as not
LOADING = 0.5  # the share of a step's vertical score that is put down to rain and snow
DOUBTFUL = 30.0  # the fit's χ² up to which a detected step without stated odds is false or true

# The alarm
ALARM_EPOCHS = 540  # a shorter record has no trend to leave, since the seasons may pass for one
LATEST_STEP = 180  # epochs from the end in which a step is a departure; before them it is an offset
LATEST_BEND = 240  # the same for the start of a new rate
ALARM = 20.0  # the score of a departure in one component,
ALARM_SIZE = 4.5  # and the scatters by which the latest days must be off; twice that for two days

# Campaigns
VISITS_APART = 45.0  # days without data that end a visit: more than monthly sampling leaves
LONGEST_VISIT = 120.0  # days: a longer one shows the noise of its station
CAMPAIGN_YEARS = 0.8  # between two visits that give a velocity: a year, give or take a season
CAMPAIGN_SHARE = 0.1  # of the days: with more data, the wavelet variance has its scales
CAMPAIGN_EPOCHS = 400  # with more, likewise, and dense algebra becomes slow
SPARE_VISITS = 4  # beyond the coefficients, for a wave to be one of them
PHASE_SPREAD = 0.5  # of the information on a wave that visits at all phases would give
ROUGH_VISITS = 30.0  # times the prior's random walk or other noise: more is warned of

# Warnings
RATE_LAG = 3  # months, over which a slope is taken; a local rate is the median of
RATE_MONTHS = 18  # so many slopes, a month apart, which a few slow slips do not move
UNSTEADY = 16.0  # scatters a year, by which local rates may differ; sound stations have up to 12,
LEAST_UNSTEADY = 10.0  # and mm/yr, by which they may differ however small the noise
WANDER = 3.0  # scatters, for the sigma of the residuals' monthly medians; sound stations have 1
MIDAS_SIGMAS = 3.0  # between the two velocities
LONG_STRETCH = 120  # epochs left out in one stretch; a shorter one gets only a note
MANY_OUTLIERS = 0.05  # of the epochs
OUTLIERS_IN_A_ROW = 10  # epochs, which may hide a jump
FAR_OUTLIERS = 20.0  # if they are so many times the median residual
RUINED = (
    2.0  # times the residuals' range: a velocity's sigma, over the record, cannot rightly be more
)
NEAR_BOUND = 0.15  # of a noise parameter's range; for d, that is from 1.2 on
MISFIT_PVALUE = 1e-4  # of the noise model. Thousands of epochs make a few percent significant,
MISFIT_FACTOR = 1.25  # so it must also miss the wavelet variance's interval by this factor
GREAT_MAGNITUDE = 7.5  # from it, the ground relaxes by mm/yr,
GREAT_YEARS = 5.0  # for so many years,
GREAT_RADIUS = 0.25  # within this share of the radius in which NGL lists the earthquake
