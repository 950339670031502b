"""The commands about drift models. Some structs copy `analysis`'s, to avoid importing numpy."""

from typing import Annotated

from msgspec import Meta, Struct

from temcal.daemon.bus.api.command import Command, NoArguments

MOST_LISTED = 2000


class StraightLine(Struct, frozen=True, kw_only=True):
    """The ordinary regression on temperature. The intercept is the value at the reference."""

    thermometer: str
    slope: float
    intercept: float
    r_squared: float
    u_slope: float
    u_intercept: float
    correlation: float
    dof: int


class FitWindow(Struct, frozen=True, kw_only=True):
    start_s: float
    end_s: float
    rows: int


class ThermometerRange(Struct, frozen=True, kw_only=True):
    low: float
    high: float
    stale_after_s: float
    largest_jump: float


class ModelTerm(Struct, frozen=True, kw_only=True):
    thermometer: str
    gain: float
    lag_s: float
    dead_s: float


class ModelCurvature(Struct, frozen=True, kw_only=True):
    gain: float
    low: float
    high: float


class ModelSummary(Struct, frozen=True, kw_only=True):
    """A drift model as `temcal fit --json` gives it, and how this bench uses it."""

    id: str
    channel: str
    configuration: str
    tone: float | None
    active: bool
    pinned: bool
    fitted: str
    simulated: bool
    usable: bool
    verdict: str
    shape: str
    coefficient: float
    interval: tuple[float, float]
    reference: float
    unit: str
    thermometer: str | None
    terms: list[ModelTerm]
    curvature: ModelCurvature | None
    line: StraightLine
    window: FitWindow
    seen: dict[str, ThermometerRange]
    scores: dict[str, float]
    residual_sd: float
    noise_sd: float
    steps_s: list[float]
    spikes: int


class ChannelModel(Struct, frozen=True, kw_only=True):
    """The model that corrects a channel, or in `note` why there is none."""

    model: ModelSummary | None
    note: str | None
    misfit: str | None
    change: str | None


class Scatter(Struct, frozen=True, kw_only=True):
    """The latest fit's points against temperature. `felt` is the temperature after the lag."""

    model: str
    channel: str
    unit: str
    thermometer: str
    reference: float
    slope: float
    intercept: float
    r_squared: float
    time_s: list[float]
    temperature: list[float]
    value: list[float]
    felt: list[float | None] | None


class ListModels(Struct):
    channel: str | None = None
    limit: Annotated[int, Meta(ge=0, le=MOST_LISTED)] = 20


class OneModel(Struct):
    id: str


class OneChannel(Struct):
    channel: str | None = None


class ModelList(Struct, frozen=True, kw_only=True):
    models: list[ModelSummary]
    configuration: str
    channels: dict[str, ChannelModel]


class ModelFile(Struct, frozen=True, kw_only=True):
    summary: ModelSummary
    file: str
    """What `temcal correct --model` reads."""


class Unpinned(Struct, frozen=True):
    unpinned: bool


class Refitted(Struct, frozen=True, kw_only=True):
    fitted: list[ModelSummary]
    notes: list[str]
    channels: dict[str, ChannelModel]


MODELS = Command[ListModels, ModelList]("analyze", "models", recorded=False)
MODEL = Command[OneModel, ModelFile]("analyze", "model", recorded=False)
SCATTER = Command[OneChannel, Scatter | None]("analyze", "scatter", recorded=False)
PIN = Command[OneModel, ModelSummary]("analyze", "pin")
UNPIN = Command[OneChannel, Unpinned]("analyze", "unpin")
REFIT = Command[NoArguments, Refitted]("analyze", "refit", timeout_s=1800.0)
