"""The tolerances by which the exact solve accepts or ends. None is in the user's units, so none is a setting."""

# Shares of the size of a constraint's terms.
HOLDS = 1e-11  # a constraint that misses by less is not violated
RULE_HOLDS = 1e-9  # a served estimate may miss a rule that is not a bound by this
NEEDS_REPAIR = 1e-7  # a solver's answer that misses by more is projected again
BROKEN = 1e-6  # and if it then misses by more, it was no answer

# In the frame's coordinates, where the largest violation is 1.
ACTIVE_SET_FEASIBLE = 1e-12
ACTIVE_SET_DEPENDENT = 1e-15  # for a second try, when DAQP's own threshold has failed
ACTIVE_SET_DEGENERATE = 1e-8  # for a third
ACTIVE_SET_ACCEPTED = 1e-9
ROWS_CANCEL, BOUNDS_CONTRADICT = 1e-13, 1e-6  # in a proof that there is no solution
INTERIOR_POINT_GOAL = 1e-9
INTERIOR_POINT_ACCEPTED = 1e-4
INTERIOR_POINT_BINDS = 1e-6

# Shares of the quantity itself.
CONVERGED = 1e-9  # the last move of a Newton or proximal-point iteration
CROSSES_ZERO = 1e-7  # the margin by which a pull must beat the ℓ1 slope
ROUNDED_UP = 1e-6  # added to a lowest tolerance, so that the figure itself is workable
REFITTED = 1e-10  # of the objective: the duality gap, or the last Newton step's gain, at which a refit ends
REFIT_ACCEPTED = 1e-4  # a served refit that ends farther off is called approximate
