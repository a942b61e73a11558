"""The keys of a problem file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic import model_validator as validator

from objectives.errors import InputError, located, shorten, unknown
from objectives.expressions.names import canonical_keys, checked_name


def as_source(value: object) -> str | float:
    """A number or the text of an expression."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"expected a number or an expression in quotes, not {shorten(value)}.")
    if isinstance(value, int) and abs(value) > 1e308:
        raise InputError("the number overflows. It must be below 1e308.")
    return value if isinstance(value, str) else float(value)


T = TypeVar("T")
Source = Annotated[str | float, BeforeValidator(as_source)]
Named = Annotated[dict[str, T], Field(max_length=200), AfterValidator(canonical_keys)]
Names = Annotated[list[Annotated[str, AfterValidator(checked_name)]], Field(max_length=200)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)
    noun: ClassVar[str] = "key"

    @validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            raise InputError(f"expected a table with keys from: {', '.join(cls.model_fields)}.")
        for key in data:
            if key not in cls.model_fields:
                raise unknown(cls.noun, str(key), cls.model_fields)
        return data


class OperatingPoint(Section):
    u: Source = 0.0
    y: Source = 0.0


class PlantSection(Section):
    transfer: Source | None = None
    operating_point: OperatingPoint | None = None
    inputs: Named[Source] = {}
    states: Named[Source] = {}
    derivatives: Named[Source] = {}
    outputs: Named[Source] = {}
    define: Named[Source] = {}
    input_delay: Any = None
    output_delay: Any = None
    limits: Any = None
    monitors: Named[Source] = {}


class ModelSection(Section):
    K: Source
    tau: Source
    t0: Source
    sigma: Source = 1.0


class ControllerSection(Section):
    type: str = "pid"
    name: str | None = None
    continuous: bool = False
    measured: Names = []
    inputs: Names = []
    regularization: Source | None = None
    sample_time: Source | None = None
    limits: Any = None
    anti_windup: bool = True
    model: ModelSection | None = None
    derivative_filter: Source | None = None
    states: Named[Source] = {}
    define: Named[Source] = {}
    law: Named[Source] = {}
    update: Named[Source] = {}
    derivatives: Named[Source] = {}
    reset: Named[Source] = {}


class Range(Section):
    min: Source
    max: Source
    scale: Source = 1.0
    log: bool | None = None


class FileSignal(Section):
    file: str
    column: str | int
    time: str | int | None = None
    sample_time: float | None = None
    date_order: Literal["dmy", "mdy"] | None = None


class RandomSection(Section):
    uniform: list[str] = Field(default=[], max_length=12)
    normal: list[str] = Field(default=[], max_length=12)
    generator: Literal["default", "minstd"] = "default"
    seed: int | None = Field(default=None, ge=0)


class SimulationSection(Section):
    step: Source | None = None
    method: Literal["auto", "rk4", "euler"] = "auto"
    integrals: Literal["trapezoid", "rectangle"] = "trapezoid"


class MetricSection(Section):
    of: Source
    take: Literal["max", "min", "mean", "variance", "integral"]
    during: list[list[Source]] = Field(default=[], max_length=20)


class ScenarioSection(Section):
    duration: Source | None = None
    setpoint: Any = None
    load: Any = None
    changes: Named[Any] = {}
    drift: Named[Any] = {}
    random: RandomSection | None = None
    noise: Any = None
    seed: int = Field(default=0, ge=0)


class Noise(Section):
    std: Any
    seed: int | None = Field(default=None, ge=0)


class ObjectiveSection(Section):
    minimize: Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)] = ["iae"]
    constraints: list[str] = Field(default=[], max_length=50)
    require_stable: bool = True
    max_radius: float = Field(default=1.0, gt=0, le=1)


class ProblemFile(Section):
    noun: ClassVar[str] = "section"

    description: str = ""
    constants: Named[Source] = {}
    options: Named[str] = {}
    units: Named[str] = {}
    plant: PlantSection
    controller: ControllerSection = Field(default_factory=ControllerSection)
    tune: Named[Any] = {}
    scenario: ScenarioSection = Field(default_factory=ScenarioSection)
    simulation: SimulationSection = Field(default_factory=SimulationSection)
    metrics: Named[MetricSection] = {}
    uncertainty: Named[Any] = {}
    objective: ObjectiveSection = Field(default_factory=ObjectiveSection)
    baselines: dict[str, Named[Source]] = Field(default={}, max_length=50)


S = TypeVar("S", bound=Section)


def checked(model: type[S], data: Any, place: str = "") -> S:
    """`data` as a `model`, or an error that names the first fault in it."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]
    path = [shorten(part) for part in fault["loc"]]
    if fault["type"] == "missing":
        cause = "this is missing. Add it."
    elif fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    else:
        cause = fault["msg"].replace("Input should be", "expected").replace("valid dictionary", "table")
        cause += f", not {shorten(repr(fault['input']))}."
    if place:
        where = ".".join([place, *path])
    else:
        where = f"[{path[0]}] {'.'.join(path[1:])}".strip() if path else "top level"
    raise InputError(f"{where}: {cause}")


def source_at(value: object, place: str) -> str | float:
    with located(place):
        return as_source(value)


def for_each(value: Any, names: tuple[str, ...], kind: str, place: str) -> dict[str, Any]:
    """A setting for each input or output: a table by name, or one value that serves all."""
    if value is None:
        return {}
    if not isinstance(value, Mapping) or ("file" in value and "file" not in names):
        return dict.fromkeys(names, value)
    with located(place):
        table = canonical_keys(value)
        for name in table:
            if name not in names:
                raise unknown(kind, name, names)
    return table
