"""Every threshold of the staged method, and of the Dispatch, Settle and recovery that all methods share.

Money is a share of the ties' turnover, and a firmness is a β as `Scale.beta` defines it, so none has a unit.
Changing one changes the requests that follow from a trace, and so needs a new `REVISION`.
"""

# When a round is worth its time. The turnover is only part of the total cost, so these overstate the loss.
PRICE_WORTH = 1e-3  # an error in the prices costs only its square in the commitments
COMMIT_WORTH = 3e-4  # prices that the ISO's commitment has moved, which the DISCOs commit on next
DISPATCH_WORTH = 5e-5  # half the gap to which commitments are chosen
# Below that, rounds go on only while each leaves less than this share of the saving. That makes smooth
# systems exact for a few rounds more, down to `EXACT_WORTH` for each DISCO that a round keeps busy.
QUICKLY, EXACT_WORTH = 0.35, 1e-7
MOST_ROUNDS = 40  # of one stage, whatever is left: a guard against the solvers' noise

# What another round can save.
KINK = 0.2  # of the price: what a MW may cost that neither side has been willing to move
MOVING_FIRMNESS = 0.05  # a DISCO that moves at all is taken to give as easily as this
STUCK = 0.7  # a mismatch that keeps this share of itself from round to round is not closing

# How β follows the answers.
OPENING = 0.4  # before anything is known of either side
PRICE_TAKING = 0.2  # about what a DISCO meets in the ISO's supply curve
UNYIELDING = 1.5  # for a party that is to commit with the other side's flows nearly given
SOFTEST, STIFFEST = 0.005, 300.0  # beyond these the solvers' tolerances show in flows and prices
RIGID = 1e4  # for flows that are known not to move at all
LARGEST_STEP = 4.0  # the factor by which β² changes at first; each turn about takes its root
STIFFEN_ABOVE, SOFTEN_BELOW = 2.0, 0.2  # the mismatch over the DISCO's last move, with room to rest between
NOISE = 1e-6  # of a tie's size: the solvers' own

# Telling that the sides have no flow in common.
STALLED = 0.02  # the share of itself by which the mismatch still changes
STALLED_PRICE_RISE, RUNAWAY_PRICE_RISE = 0.5, 3.0  # shares of the price, with and without a stall
PRICE_RESTARTS = 6  # each allows prices to rise fourfold, which reaches any scarcity price
CLOSING = 0.01  # of the mismatch: relaxed sides that come this near will meet
AT_REST = 1e-4  # of the mismatch: relaxed sides that move less will not
SETTLE_ROUNDS = 60  # close any mismatch that shrinks by a fifth a round
SETTLE_LEAP = 10.0  # at most this many steps ahead, where the sides close in by a steady share
SETTLE_SLOW = 0.98  # a distance that keeps this share of itself, twice, has come to rest
SETTLE_AT_REST = 1e-3  # and so has, at once, a mismatch that changes by this share of itself
SETTLE_WEIGHT_STEP, SETTLE_HEAVIEST = 30.0, 1e3  # a DISCO that cannot follow makes the ISO yield elsewhere

# Testing the DISCOs, in shares of the price.
PROBE = 0.08  # for their slope: about what one large unit moves the price
FAR_PROBE = 1.0  # for their range: twice the price starts any unit that could stand in for the ISO's
BEYOND_PROBE = 3.0  # times a DISCO's answer to `PROBE`, in place of that test: about one unit's range
BELOW_ANY_COST = 0.02  # for their stores: no unit runs at such a price
LEAP = 0.2  # from the steps around it: more than a day's prices change by themselves
CLOSE = 0.02  # of a tie's size: flows this near count as the same

# Recovering from commitments that leave no agreement.
ATTEMPTS = 4  # at each remedy, before the next and dearer one
PRESSURES = (0.1, 0.4, 2.0)  # shares of the price, from a marginal unit's to any unit's
YIELDING = 0.5  # DISCOs that leave no more of a gap are pressed again, which is quicker than the ISO's search
PRICE_JOLTS = (0.0, 0.2, 1.0)  # the same, for the seeded search
JOLT_CHANCES = (0.9, 0.3)  # for a step in which the sides stayed apart, and for any other
STIFFEST_RECOVERY = 3000.0  # the stiffer, the less costs count against agreeing
EXCURSION_ROUNDS, BETA_GROWTH = 8, 1.4  # together enough to close an excursion's mismatch
RECOVERY_EFFORT = 6000  # excursions times tie-steps, since each excursion's work grows with those
FEWEST_EXCURSIONS, MOST_EXCURSIONS = 4, 120  # whatever the size: some try, and an end
BARREN_EXCURSIONS = 6  # in a row with no new commitment, for each tie-step: there is then no other to find

# The searches for a cheaper agreement: among its neighbours, and by seeded excursions.
SHORT_HORIZON = 8  # steps; over more, a jolt nearly always does harm in one of them
SEARCH_EFFORT = 1500  # excursions times tie-steps
NEIGHBOUR_EFFORT, MOST_NEIGHBOUR_ROUNDS = 20_000, 1200  # rounds times tie-steps, and an end whatever the size
TEMPTING_TIES = 4  # the largest: a smaller one hardly moves a unit of the ISO's
FOLLOWER = 1.0  # the firmness at which a party answers another's new commitment
FOLLOWER_PRESSURES = (*PRESSURES, 10.0)  # the last starts a whole unit for a sliver of a gap
FOLLOWERS_OF_A_DIVE = 2  # DISCOs commit side by side there, so two may have to think again
POLISH_WORTH = 1e-6  # where prices jump at a unit's limits, Dispatch underrates what is left
SEARCH_WORTH = 0.01  # an excursion takes as long as a whole run's Commit and Dispatch
# The money at stake is believed less after each excursion that did not pay, and less again if it led to
# commitments that were known.
FAITH_AFTER_NEW, FAITH_AFTER_KNOWN = 0.94, 0.86
JOLTS = (0.25, 0.7, 2.0)  # shares of the price or of a tie's size, from one marginal unit to all
FOLLOWING = (1.0, 1.0, 5.0, 25.0)  # the firmness at which the other side follows; softer ones fall back
FOLLOWING_ROUNDS, FOLLOWING_GROWTH = 3, 2.0  # together enough to close the mismatch
BISECTIONS = 10  # tell two schedules apart down to a thousandth of the payments between them
TRADED = 1e-4  # of a tie's size: a smaller change in its flows is within Dispatch's error
