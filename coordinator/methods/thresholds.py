"""Every threshold of the staged method. Changing one needs a new `REVISION`.

None has a unit. Prices are shares of the usual price, flows of the ties' size, and money of their turnover.
At a firmness of 1, a mismatch of the ties' whole size moves the price by as much as itself.
"""

# Firmness of the penalty.
USUAL = 0.5  # at which rounds start
ROUNDING = 2.0  # holds DISCOs to their relaxed flows, or like units would all start at once
FIRMEST = 16.0  # in rounds: any firmer, and DISCOs hardly trade among themselves
SOFTEST, STIFFEST = 0.02, 300.0  # beyond these the solvers' tolerances show in flows and prices

# Rounds on a convex problem.
ROUGH = 0.01  # the offers make up for an error in the first prices
CLOSE = 2e-3  # the DISCOs' units differ by little, and a cost is to be compared
FINE = 8e-4  # payments rest on these prices
MOST_ROUNDS = 30  # of one stage: a guard against the solvers' noise
SPAN = 6  # rounds. Most stages end within one span; each further one holds its firmness, and is extrapolated
IMBALANCE = 3.0  # between the errors in flow and in price, at which the firmness changes
RUNAWAY = 3.0  # a move of the price that suggests that the sides have no flow in common
ATTEMPTS = 4  # at any remedy
WORTH_A_SUM = 0.015  # a spread of the ISO's prices between ties

# Settling.
OVERSHOOT = 1.1  # aims past the ISO's flows, to end inside its range
FRUITLESS = 0.98  # a distance that keeps this share of itself has not shrunk

# Offers.
FINEST_RUNG, RUNG_GROWTH = 0.005, 0.125  # rungs are this far apart near the price, and grow by this share
TOP_RUNG = 3.0
FLOOR = 0.1  # how far prices may fall in the first offer: far below, the totals would show the net load
SCARCITY = 1000.0  # the price of a MW that nobody has offered

# Commitments.
FIRST_PRESS = 0.05  # the rise of the price in a step that is short, which then doubles
WORTH = 5e-5  # the least saving that is worth more rounds
WORTH_AN_OPENING = 5e-4
WORTH_A_TRY = 1e-6  # what must be at stake for each proposal, over the square of the number of steps
TRIES_PER_STEP = 20  # proposals in a row that may fail
PATIENCE = 1100  # the same, times the square of the number of steps: the lower of the two holds
FEW_DISCOS = 3  # with more, one switch matters less, and the tries shrink in proportion
