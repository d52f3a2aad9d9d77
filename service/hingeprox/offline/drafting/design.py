"""A draft's terms as sparse columns with a penalty. They mirror a model's own, with knots placed once."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.model.terms.factors import COARSER
from hingeprox.model.terms.knots import Demand, Nodes, with_outer_knots
from hingeprox.offline.drafting.rows import Rows

LINE, CURVE, LOG_CURVE, CATEGORY = "line", "curve", "curve of log", "category"
CURVES = {CURVE: "surface", LOG_CURVE: "surface of log"}  # each with its form as one side of a surface
TRANSFORMS: dict[str, np.ufunc] = {"log": np.log, "sqrt": np.sqrt, "inverse": np.reciprocal}
DEGREES = {"quadratic": 2, "cubic": 3}
_LOGGED = (LOG_CURVE, CURVES[LOG_CURVE])


def transformed(values: Floats, form: str) -> Floats:
    return np.asarray(TRANSFORMS.get("log" if form in _LOGGED else form, np.positive)(values))


def options_of(form: str) -> dict[str, Any]:
    """As a feature of a spec has them."""
    if form in CURVES:
        return {"transform": "log", "curve": True} if form == LOG_CURVE else {"curve": True}
    if form in TRANSFORMS:
        return {"transform": form}
    return {"degree": DEGREES[form]} if form in DEGREES else {"type": CATEGORY} if form == CATEGORY else {}


class Input(NamedTuple):
    name: str
    form: str
    lag: int = 0


Term = tuple[Input, ...]  # their product, so that the intercept has none


@dataclass(frozen=True)
class Plan:
    forms: dict[str, str]
    pairs: tuple[tuple[str, ...], ...] = ()
    lags: tuple[tuple[str, int], ...] = ()

    def term(self, names: tuple[str, ...]) -> Term:
        is_surface = len(names) == 2 and all(self.forms[name] in CURVES for name in names)
        return tuple(Input(name, CURVES[self.forms[name]] if is_surface else self.forms[name]) for name in names)

    def terms(self) -> list[Term]:
        lagged = [(Input(name, self.forms.get(name, LINE), lag),) for name, lag in self.lags]
        return [(), *(self.term((name,)) for name in self.forms), *map(self.term, self.pairs), *lagged]

    def with_term(self, forms: dict[str, str]) -> "Plan":
        """With one or two features in these forms, and the interaction of two."""
        is_new_pair = len(forms) == 2 and tuple(forms) not in self.pairs
        return replace(self, forms=self.forms | forms, pairs=(*self.pairs, tuple(forms)) if is_new_pair else self.pairs)


class Block(NamedTuple):
    """Each row has the same number of entries."""

    places: Ints
    values: Floats
    width: int
    penalty: Floats | None = None

    def matrix(self) -> sparse.csr_array:
        size, each = self.places.shape
        entries = self.values.ravel(), self.places.ravel(), np.arange(size + 1) * each
        return sparse.csr_array(entries, shape=(size, self.width))

    def times(self, other: "Block") -> "Block":
        size = len(self.places)
        places = (self.places[:, :, None] * other.width + other.places[:, None, :]).reshape(size, -1)
        values = (self.values[:, :, None] * other.values[:, None, :]).reshape(size, -1)
        bends = [] if self.penalty is None else [np.kron(self.penalty, np.eye(other.width))]
        bends += [] if other.penalty is None else [np.kron(np.eye(self.width), other.penalty)]
        return Block(places, values, self.width * other.width, np.sum(bends, axis=0) if bends else None)


class Design:
    def __init__(self, rows: Rows) -> None:
        self.rows, self.size = rows, len(rows.judged)
        self._factors: dict[Input, Block] = {}

    def width(self, terms: list[Term]) -> int:
        return sum(int(np.prod([self.factor(each).width for each in term])) for term in terms)

    def block(self, term: Term) -> Block:
        if not term:
            return Block(np.zeros((self.size, 1), dtype=np.int64), np.ones((self.size, 1)), 1)
        first = self.factor(term[0])
        return first.times(self.factor(term[1])) if term[1:] else first

    def factor(self, of: Input) -> Block:
        if of not in self._factors:
            self._factors[of] = _factor(self.rows.values(of.name, of.lag), of.form)
        return self._factors[of]


def standardised(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / values.std()) if np.ptp(values) > 1e-100 else np.zeros(len(values))


def _factor(values: Floats, form: str) -> Block:
    if form == CATEGORY:
        levels, codes = np.unique(values, return_inverse=True)
        return Block(codes[:, None], np.ones((len(values), 1)), len(levels))
    values = standardised(transformed(values, form))
    is_surface = form in CURVES.values()
    if not (form in CURVES or is_surface):
        powers = np.arange(DEGREES.get(form, 1))
        return Block(np.tile(powers, (len(values), 1)), values[:, None] ** (powers + 1), len(powers))
    nodes = Nodes(np.quantile(values, np.linspace(0, 1, 256)), np.full(256, len(values) / 256))
    inner = Demand.of(nodes, values.min(), values.max(), (0.01, 0.01)).knots()[:: COARSER if is_surface else 1]
    knots = with_outer_knots(inner)
    basis, width = BSpline.design_matrix(values, knots, 3, extrapolate=True), len(knots) - 4
    bends = np.diff(np.diff(np.eye(width), axis=0) / (knots[4:-1] - knots[1:-4])[:, None], axis=0)
    bends /= np.linalg.norm(bends, axis=1, keepdims=True)
    return Block(basis.indices.reshape(-1, 4).astype(np.int64), basis.data.reshape(-1, 4), width, bends.T @ bends)
