"""The arrays that the kernels read and write. There are d coefficients and k paces of forgetting."""

from typing import NamedTuple

from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.core.compile.records import Pair, Records
from hingeprox.core.layout import Layout
from hingeprox.core.noise import Noise
from hingeprox.core.prox import Separable
from hingeprox.core.shapes import Shapes

EUCLIDEAN, DIAGONAL, LEARNED = range(3)


class Settings:
    """The numbers that follow from the spec. Flags are 0 or 1."""

    loss: int  # its place in `losses.LOSSES`, whose traits follow
    probability: int
    band_share: float
    ramp: float
    metric: int
    nested: int  # N-HPS rather than HPS
    exact: int  # constraints are remembered, for an exact polish
    needs_statistics: int  # false in the paper's own mode
    capacity: int  # of the memory
    draws: int  # each record brings its own perturbations
    imputes: int
    has_prox: int  # h is not zero, and the metric is one in which its prox is separable
    averaged: int  # the polish is an average of iterates instead
    first_level: int  # the column of the first, if a record that comes alone takes `sparse_step`, and else 0
    fixed_inner_loop: int
    inner_steps: int  # 0 for an automatic inner loop
    theorem_penalty: int  # N-HPS takes γ from the Slater point
    theorem_inner: int  # and β and τ
    loss_parameter: float
    tolerance: float
    step: float  # 0 for automatic
    step_decay: float
    penalty: float  # infinite for automatic
    inner_beta: float
    inner_tolerance: float
    condition: float  # L_f / μ
    constraint_smoothness: float
    slater_margin: float
    slater_regularizer: float  # h at the Slater point


class Tally:
    """Counts and running sums. Snapshots store them by name."""

    version: int
    events: int  # as the version, but not counting changes of spec, nor what was undone
    records: int
    learned: int  # the records that had weight
    scored: int  # of those, the ones after the warm-up
    constraints: int
    posted: int  # the constraints that were not drawn
    firm: int  # of those, the ones that are not residuals
    tolerated: int  # and the ones that use the model's tolerance
    expired: int  # the constraints that came before this many records are forgotten for good
    shadowed: int  # records are scored by the least-squares fit plus `offset`, rather than by the iterate
    gradients: int  # how many of the records were a client's own gradient
    diverged: int
    hopeless: int  # the last exact solve was infeasible, so residual constraints take no step
    leader: int  # the pace that has predicted best lately
    surprised: int  # the previous record was a spike
    steadied: int  # coefficients that the curves' smoothness settles, and so need no records to warm up
    next_rule: int
    next_solve: int  # a count of events
    remembered: int
    memory_load: int
    block_end: int  # likewise
    history_length: int
    history_stride: int
    band_records: int
    squared_errors: float
    absolute_errors: float
    span_squared_errors: float  # since the last point of history
    span_absolute_errors: float
    lowest_target: float
    highest_target: float
    following: float  # the share of the least-squares fit's moves that the served estimate makes
    band: float
    typical_error: float
    farthest: float  # of the iterate from zero, for a client's own gradients
    squared_gradients: float
    # For `jumps`.
    usual_error: float
    usual_count: int
    recent_error: float
    last_target: float
    jump_evidence: float
    jump_version: int  # when the evidence began to rise
    jump_record: int
    jump_length: int  # in records since it sufficed, or 0 if there is no jump
    jump_worst: float
    jump_eased: int
    cutoffs: Pair  # the slack below which a constraint is remembered, for each side
    block_tightest: Pair


class Pace:
    """The scalar statistics of one pace of forgetting."""

    slope_decay: float  # the share of weight that survives a record
    level_decay: float
    effective_records: float
    mass: float  # Σ weight
    curvature: float  # Σ weight·curvature
    level_curvature: float
    residual_squares: float
    roughness: float  # the weight at which the factor holds that of the curves
    recent_loss: float
    latest_loss: float
    share: float  # of the blend


class Statistics(NamedTuple):
    """What has been learned from the records, once for each pace."""

    paces: Records[Pace]  # (k,)
    iterates: Floats  # (k, d)
    means: Floats  # (k, d), zero without an intercept
    spreads: Floats  # (k, d) weighted sums of squares about the means
    spread_floors: Floats  # (k, d)
    pivots: Floats  # (k, d), or (k, 0) when no factor is kept
    pivot_floors: Floats  # like pivots
    triangles: Floats  # (k, d, padded(d + 1)), or (k, 0, 0)


class State(NamedTuple):
    tally: Records[Tally]  # (1,)
    x: Floats  # (d,) the iterate: the blend of the paces' iterates
    average: Floats  # (d,)
    offset: Floats  # (d,) the served estimate minus `following` times the least-squares fit, at the last checkpoint
    last_design: Floats  # (d,) kept while forgetting
    usual: Floats  # the running mean of each numeric feature, kept when any is imputed
    memory: Floats  # remembered rows, each followed by its version and its count of records
    latest: Floats  # a ring of (prediction, target)
    history: Floats


class Setup(NamedTuple):
    """What follows from the spec."""

    settings: Records[Settings]  # (1,)
    layout: Layout
    h: Separable
    noise: Noise
    rules: Shapes
    stepped_rules: Ints  # those that the box in h does not already hold
    slater: Floats  # (d,)


class Scratch(NamedTuple):
    """Room to work in, since a kernel may not allocate."""

    # These are padded(d + 1) long, like a row of the factor.
    incoming: Floats  # the record being rotated into the factor
    direction: Floats  # of a step
    # These are (d,).
    design: Floats  # a, of the record in hand
    changes: Floats  # of a since the record before
    gains: Floats
    negligible: Floats  # the size below which each pivot is rounding error
    before: Floats  # a statistic before the record
    steps: Floats  # η for each coordinate
    previous: Floats  # x_t
    center: Floats  # z_t
    normal: Floats  # ∇g
    point: Floats  # u_s
    blend: Floats  # (1 − β)·u_s + β·z_t
    trial: Floats  # u_{s+1}
    shifted: Floats  # a point in centred coordinates
    shifted_normal: Floats
    columns: Ints  # of a record's non-zeros
    draws: Floats  # (perturbations, noisy features)
