"""A model's parts, kept in step with its spec and columns, and the driving of the kernels over them."""

from typing import Any

import numpy as np

from hingeprox.core import shapes, stillness
from hingeprox.core.compile.jit import Floats
from hingeprox.core.compile.records import by_name, one
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.sources import ShapeSource, every
from hingeprox.core.stream import allocation, loop
from hingeprox.core.stream.state import State, Tally
from hingeprox.model.engine import setup
from hingeprox.model.engine.learner import Learner
from hingeprox.model.engine.memory import Memory
from hingeprox.model.engine.screen import Screen
from hingeprox.model.engine.surveyor import Surveyor
from hingeprox.model.engine.timeline import Timeline
from hingeprox.model.engine.trace import Trace
from hingeprox.model.journal.journal import Journal
from hingeprox.model.spec.spec import Spec
from hingeprox.model.terms.columns import Columns
from hingeprox.model.terms.envelopes import Envelopes
from hingeprox.model.terms.formulas import Formula

_FIRST_SOLVE = 32
_ROWS_AFTER_A_SHORT_CUT = 128  # taken by the general loop, before the short cut is tried again


class Engine:
    """Each part owns its arrays. The `learner`, `memory` and `trace` share one tally with the kernels."""

    def __init__(self, spec: Spec, rules: list[Formula], levels: list[str], wide: bool = False) -> None:
        self.spec, self.rules, self.columns = spec, rules, Columns(spec, levels)
        self.own_gradients, self.wide = False, wide
        self._tally = one(
            Tally, cutoffs=np.inf, block_tightest=np.inf, history_stride=1, next_solve=_FIRST_SOLVE, following=1.0
        )
        self.tally = by_name(self._tally)[0]
        inputs = self.columns.inputs
        self.learner = Learner(self.tally, self.columns, setup.half_lives(spec))
        self.memory = Memory(self.tally, inputs.width)
        self.trace = Trace(self.tally)
        self.timeline = Timeline()
        self.screen = Screen(inputs)
        self.runs = np.zeros((len(inputs.numbers) + len(inputs.categories) + 1, stillness.FIELDS))
        self.journal = Journal(spec.retained_bytes, inputs)
        self.surveyor: Surveyor | None = None
        self._rebuild()
        self._survey_rules()
        self.tally["shadowed"] = self.exact and (self.metric != "learned" or self.settings["step"] > 0)

    @property
    def version(self) -> int:
        return int(self.tally["version"])

    @property
    def records(self) -> int:
        return int(self.tally["records"])

    @property
    def settings(self) -> Any:
        return self.setup.settings[0]

    @property
    def freedom(self) -> int:
        """About how many coefficients the records must settle."""
        return len(self.columns) - int(self.tally["steadied"])

    @property
    def _replays_format_1(self) -> bool:
        """Then a wide model steps as that release did, or it would open with another estimate."""
        return self.journal.paused

    def _modes(self) -> tuple[str, bool]:
        # A factor that was given up cannot be had again.
        self.wide = self.wide or setup.is_wide(self.spec, self.columns, len(self.columns))
        self.wide |= self._replays_format_1 and len(self.columns) > setup.ALWAYS_FACTORED
        arguments = self.spec, self.wide, self.own_gradients
        return setup.metric_in_use(*arguments), setup.polishes_exactly(*arguments)

    def _rebuild(self) -> None:
        """Bring everything in line with the spec and the columns."""
        rules = shapes.pack([setup.shape_of(rule, self.columns) for rule in self.rules])
        self.metric, self.exact = self._modes()
        self.setup = setup.build_setup(self.spec, self.columns, rules, self.wide, self.own_gradients)
        self.short_cut = setup.short_cut(self.spec, self.settings)
        self._resize()
        if not self.exact:
            self.memory.clear()
            self.learner.shadow(None)

    def _survey_rules(self) -> None:
        if not (self.columns.curves or any(rule.holds_everywhere for rule in self.rules)):
            self.surveyor = None
            return
        if self.surveyor is None:
            self.surveyor = Surveyor(self.columns)
            self.surveyor.recall(self.screen.extremes(self.columns.inputs.width))
        if self.surveyor.cover(self.rules):
            self.review_knots(None)

    def review_knots(self, record: Floats | None) -> bool:
        """Before learning this record. Returns whether the statistics were restated."""
        assert self.surveyor is not None
        smoother = self.learner.smoother
        # Forgetting fades the roughness that steadies the iterate, and each review tops it up.
        carriers = self.surveyor.review(record, len(smoother.rows) + 32 if smoother and self.spec.drift else np.inf)
        restated = smoother is not None and self.learner.follow_knots(carriers, self.surveyor.box())
        if carriers and any(rule.inputs for rule in self.rules):
            self._rebuild()
        return restated

    def restored(self) -> None:
        """Bring in line what follows from the knots, once the arrays have been filled."""
        if self.surveyor and self.learner.smoother:
            self.surveyor.check()
            self.learner.smoother.refresh()
            self._rebuild()

    def rule_source(self) -> ShapeSource:
        size = max(self.tally["highest_target"], -self.tally["lowest_target"])
        envelopes = Envelopes(self.columns, self.surveyor.box(), size).of(self.rules) if self.surveyor else ()
        return every(self.setup.rules, envelopes)

    def _resize(self) -> None:
        self.learner.grow(factored=self.exact or self.metric == "learned")
        self.trace.grow(len(self.columns))
        self._scratch = allocation.scratch(len(self.columns), self.setup.noise)

    def add_levels(self, levels: list[str], own_gradients: bool = False) -> None:
        for level in levels:
            self.columns.add(level)
        self.own_gradients |= own_gradients
        if self._modes() != (self.metric, self.exact):
            if self.wide and self.exact and not (self.tally["scored"] or self._replays_format_1):
                self.learner.flatten()
            self.learner.average[:] = self.learner.x
        elif not (own_gradients or self.spec.solver.theory or any(rule.open_ended for rule in self.rules)):
            self.setup = allocation.grown_setup(self.setup, self.columns.layout, len(self.columns))
            self._resize()
            return
        self._rebuild()

    def retune(self, spec: Spec, rules: list[Formula], levels: list[str]) -> None:
        if spec.drift != self.spec.drift:
            self.learner.change_paces(setup.half_lives(spec))
        self.spec, self.rules = spec, []
        self.tally["next_rule"] = 0
        self.add_levels(levels)
        self.rules = rules
        self._rebuild()
        self._survey_rules()
        self.journal.resize(spec.retained_bytes, self.scores)
        # A first tolerance binds the past records too, as far as the journal holds them.
        drawn = self.tally["learned"] * self.setup.noise.draws * self.settings["draws"]
        if self.tally["posted"] + drawn > self.tally["constraints"]:
            self.tally["constraints"], self.memory.unchecked = self.tally["posted"] + drawn, not self.journal.complete

    def restart(self, x: Floats) -> None:
        self.learner.restart(x, self.exact)
        self.tally["diverged"] = 0

    def become(self, other: "Engine") -> None:
        self.__dict__, self.timeline = other.__dict__, self.timeline

    def scores(self, entries: Floats) -> Floats:
        """Under the iterate."""
        return Design(self.setup.layout, entries, len(self.columns)).scores(self.learner.x)

    def run(self, table: Floats, posted: shapes.Shapes, late: Floats) -> int:
        """Apply some events, but none after an exact solve is due, and return how many rows were used."""
        learner, trace = self.learner, self.trace
        vectors = (learner.x, learner.average, learner.offset, learner.last_design, learner.usual)
        state = State(self._tally, *vectors, self.memory.buffer(), trace.latest, trace.history)
        given = (self.setup, state, learner.statistics, self._scratch)
        if self._replays_format_1 and self.settings["first_level"]:
            given = (setup.with_dense_steps(self.setup), *given[1:])
        if self.short_cut is None or len(late) or (self.exact and self.tally["constraints"]):
            return loop.run(given, table, posted, late, len(table))
        return self.short_cut(given, table) or loop.run(given, table, posted, late, _ROWS_AFTER_A_SHORT_CUT)

    def arrays(self) -> dict[str, Any]:
        """Views of all that is stored, each cut to the part in use. Scalars go by name, so that a later format can
        add one."""
        counts = {f"tally.{name}": by_name(self._tally)[name] for name in self.tally.dtype.names}
        counts["runs"] = self.runs
        counts |= self.surveyor.arrays() if self.surveyor else {}
        return counts | self.learner.arrays() | self.memory.arrays() | self.trace.arrays() | self.screen.arrays()

    def nbytes(self) -> int:
        trace = self.trace
        arrays = (*self.learner.arrays().values(), trace.latest, self.screen.entries, trace.history, *self._scratch)
        objects = (
            200 * len(self.columns)
            + 800 * len(self.spec.features)
            + 2000 * len(self.rules)
            + 150 * len(trace.forecasts)
        )
        return (
            sum(array.nbytes for array in (*arrays, *self.setup.rules))
            + objects
            + self.runs.nbytes
            + (2 * self.learner.smoother.rows.nbytes + 4000 * len(self.columns.curves) if self.learner.smoother else 0)
            + 120 * len(self.timeline.points)
            + self.memory.nbytes
            + self.journal.footprint
            + 16_384
        )
