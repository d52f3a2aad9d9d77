"""The shapes of requests and answers, for the OpenAPI document. Routes build the answers as plain dicts."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

Status = Literal["warming_up", "ok", "relaxed", "infeasible", "diverged"]
Version = Annotated[int, Field(strict=True, ge=0, le=2**53)]


class RowError(BaseModel):
    row: int = Field(description="Counts data rows from 0")
    field: str | None
    message: str
    reason: str


class Problem(BaseModel):
    """RFC 9457."""

    type: str
    title: str
    status: int
    detail: str
    field: str | None = None
    rules: list[str] = Field([], description="Rules that contradict each other")
    accepted: int = 0
    rejected: int = 0
    errors: list[RowError] = []


class Learned(BaseModel):
    accepted: int
    rejected: int
    duplicates: int
    waiting: int = Field(
        description="Of the accepted rows, those that lack their other half, a complete window or a lag"
    )
    version: int
    errors: list[RowError] = Field(description="The first hundred")


class Undo(BaseModel, extra="forbid"):
    after: Version = Field(description="The version before the first event to take out")
    through: Version | None = Field(None, description="The version after the last. By default, the latest")


class Undone(BaseModel):
    undone: int = Field(description="How many events were taken out")
    version: int


class Fit(BaseModel):
    rmse: float | None = None
    r2: float | None = None
    cv_rmse: float | None = Field(default=None, description="Leave-one-out")


class ModelSummary(BaseModel):
    id: str
    version: int
    records: int
    status: Status | Literal["unreadable"]
    rmse: float | None
    rate: float = Field(description="Events per second over about the last ten seconds")
    last_event: str | None
    fit: Fit | None = Field(None, description="Of the served coefficients")
    warnings: list[str] = Field([], description="The codes of the estimate's warnings")


class ModelDetail(ModelSummary):
    created: str = Field(description="An opaque token that changes when the model is made again")
    spec: dict[str, Any]


class ModelPage(BaseModel):
    models: list[ModelSummary]
    next: str | None = Field(description="Pass as `after` for the next page")


class Errors(BaseModel):
    rmse: float | None
    mae: float | None
    scored: int = Field(0, description="In `metrics`, how many records they cover")


class RecentErrors(Errors):
    records: int


class Feasibility(BaseModel):
    lowest_tolerance: float | None
    set_aside: list[dict[str, Any]]
    checked: Literal["all", "remembered"] = Field(
        "all", description="`all` if every constraint that has neither expired nor been set aside is known to hold"
    )
    dropped: int = Field(0, description="Constraints that the model no longer holds, and so cannot check")
    expired: int = Field(0, description="Constraints that the drift has aged out")
    message: str | None = Field(None, description="What to do about `infeasible`")


class EstimateWarning(BaseModel):
    code: str
    message: str = Field(description="What is wrong, and what to do")
    field: str | None
    records: list[int] = Field(description="The records at fault, counted from 0")
    fix: dict[str, Any] | None = Field(description="A PATCH that should cure it")
    undo: dict[str, int] | None = Field(None, description="A body for `undo` that should cure it")


class ScreenedRecord(BaseModel):
    record: int
    field: str
    value: float


class Screened(BaseModel):
    count: int = 0
    records: list[ScreenedRecord] = Field(default=[], description="The latest hundred")


class Journal(BaseModel):
    complete: bool = Field(default=True, description="Whether it holds every event")
    bytes: int = 0
    undo_from: int = Field(default=0, description="The oldest version that an undo can go back to")


class Shift(BaseModel):
    hours: int = Field(description="How far the target's times seem to be ahead of the features'")
    r2: float
    r2_unshifted: float


class Windows(BaseModel):
    made: int = Field(description="Those that are records")
    too_thin: int = Field(description="Some column has fewer readings than its min_count")
    unmatched: int = Field(description="Open ones in which some column has no reading")
    rejected: int = Field(description="Their means cannot be learned, as with the log of a negative number")
    dropped: int = Field(description="Closed while they were unmatched, to make room")
    spans: dict[str, list[str] | None] = Field(description="Each column's first and last time")
    better_shift: Shift | None


class Lags(BaseModel):
    unlearned: int = Field(description="Good rows that lacked a lag, at a series' start or after a rejected row")


class Estimate(BaseModel):
    version: int
    records: int
    constraints: int
    status: Status
    coefficients: dict[str, float | None]
    iterate: dict[str, float | None]
    metrics: Errors = Field(description="Progressive, over all records after the warm-up")
    recent: RecentErrors = Field(description="Progressive, over the latest records")
    feasibility: Feasibility
    binding: list[dict[str, Any]] = Field(description="The rules and constraints that hold the estimate back")
    cost: dict[str, float] | None = Field(description="The RMSE with and without the constraints")
    waiting: int = Field(description="Readings and targets that wait for their other half, or incomplete windows")
    method: dict[str, Any]
    warnings: list[EstimateWarning] = Field([], description="`ok` with none is a promise that the estimate is right")
    fit: Fit = Field(Fit(), description="Of the served coefficients")
    standard_errors: dict[str, float | None] = {}
    screened: Screened = Field(Screened(), description="The wild records that were kept out of the fit")
    journal: Journal = Journal()
    windows: Windows | None = Field(None, description="Only with a window")
    lags: Lags | None = Field(None, description="Only with lags and no window")


class Predictions(BaseModel):
    predictions: list[float | None] = Field(description="In row order; null for a rejected row")
    rejected: int
    errors: list[RowError]
    lower: list[float | None] | None = None
    upper: list[float | None] | None = None
    warning: str | None = None


class History(BaseModel):
    columns: list[str]
    rows: list[list[float | None]]
    times: list[str | None] = Field(default=[], description="When the service stored each row's latest event")


class Latest(BaseModel):
    first_record: int
    predicted: list[float | None]
    actual: list[float | None]


class Sample(BaseModel):
    version: int
    records: list[int] = Field(description="Their numbers, counted from 0")
    measured: list[float]
    predicted: list[float | None] = Field(description="By the served coefficients")
    inputs: dict[str, list[float | None]]


class TradeoffPoint(BaseModel):
    tolerance: float
    rmse: float | None


class Tradeoff(BaseModel):
    tolerance: float | None
    lowest_tolerance: float | None
    slack_tolerance: float | None
    unconstrained_rmse: float | None
    points: list[TradeoffPoint]


class CurvePoints(BaseModel):
    y: list[float | None] = Field(description="The prediction at each x")
    lower: list[float | None] | None = Field(description="Of the curve, not of a record. Null with too few records")
    upper: list[float | None] | None


class FittedCurve(CurvePoints):
    x: list[float]
    shape: list[str]
    levels: dict[str, CurvePoints] = Field(description="For each level, such as unit=a, that it interacts with")
    terms: list[dict[str, Any]] = Field(description="The knots and coefficients of the terms that it is in")


class Curves(BaseModel):
    version: int
    curves: dict[str, FittedCurve] = Field(description="By feature")


class RejectedRow(RowError):
    time: str
    source: str


class Rejected(BaseModel):
    counts: dict[str, int] = Field(description="By reason, over the model's life")
    rows: list[RejectedRow] = Field(description="The latest hundred, newest first")


class Column(BaseModel):
    name: str
    kind: Literal["number", "category", "time", "text", "empty"]
    examples: list[str]


class Columns(BaseModel):
    columns: list[Column]


class Levels(BaseModel):
    levels: dict[str, dict[str, int]] = Field(description="By column, up to 200 values with their counts of rows")


class Health(BaseModel):
    status: str
