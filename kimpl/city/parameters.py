"""The model's parameters, in hours, kilometres and dollars, with every flow per hour."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_serializer, field_validator

from kimpl.errors import InputError, suggest
from kimpl.runtime.documents import DocumentSyntaxError, parse_toml

NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]

_RANGES = {
    "theta": "a number above 0, or inf",
    "vehicle_capacity": "a finite number above 0",
    "value_of_time": "a finite number above 0",
    "demand_scale": "a finite number above 0",
    "bpr_beta": "a finite number, 1 or more",
    "frequencies": "a list of one or more finite numbers above 0, such as [2, 6, 12]",
    "boarding": '"either", "carried" or "denied"',
    "waiting": '"line" or "any"',
}


class Parameters(BaseModel):
    """An immutable, checked set of parameters. A wrong name or value raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    background_level: NonNegative = 0.5
    theta: Annotated[float, Field(gt=0, strict=True)] = 0.5
    amod_cost_per_km: NonNegative = 0.60
    departure_cost: NonNegative = 320
    vehicle_capacity: Positive = 900
    fare: NonNegative = 3.00
    frequencies: Annotated[tuple[Positive, ...], Field(min_length=1)] = (2, 3, 4, 5, 6, 12, 20)
    value_of_time: Positive = 18
    road_value_of_time: NonNegative = 24
    rider_benefit: NonNegative = 0
    bpr_alpha: NonNegative = 0.8
    bpr_beta: Annotated[float, Field(ge=1, allow_inf_nan=False, strict=True)] = 3
    pickup_wait_min: NonNegative = 0
    demand_scale: Positive = 1
    boarding: Literal["either", "carried", "denied"] = "either"
    waiting: Literal["line", "any"] = "line"

    def __init__(self, /, **values: Any) -> None:
        known = type(self).model_fields
        for name in values:
            if name not in known:
                raise InputError(f"Unknown parameter {name!r}. {suggest(name, known)}")
        plain = {name: _plain(value) for name, value in values.items()}
        try:
            super().__init__(**plain)
        except ValidationError as error:
            name = str(error.errors()[0]["loc"][0])
            allowed = _RANGES.get(name, "a finite number, 0 or more")
            raise InputError(f"Parameter {name} is {plain[name]!r}, but must be {allowed}.") from None

    @field_validator("theta", mode="before")
    @classmethod
    def _read_infinity(cls, value: Any) -> Any:
        return math.inf if value == "inf" else value

    @field_validator("frequencies")
    @classmethod
    def _sort_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(levels)))

    @field_serializer("theta", when_used="json")
    def _write_infinity(self, theta: float) -> float | str:
        return "inf" if math.isinf(theta) else theta

    def to_dict(self) -> dict[str, Any]:
        """Every value as JSON can hold it: an infinite `theta` is the text "inf"."""
        return self.model_dump(mode="json")


ParameterValues = Parameters | Mapping[str, Any] | None


def combine(*layers: ParameterValues) -> Parameters:
    """The defaults, overridden by each layer in turn. A `Parameters` overrides only what it was given."""
    values: dict[str, Any] = {}
    for layer in layers:
        if isinstance(layer, Parameters):
            values.update(layer.model_dump(exclude_unset=True))
        elif isinstance(layer, Mapping):
            values.update({str(name): value for name, value in layer.items()})
        elif layer is not None:
            raise InputError(f"Parameters must be a mapping of names to values, not {layer!r}.")
    return Parameters(**Parameters(**values).model_dump())


def parse_setting(setting: str, *, many: bool = False) -> tuple[str, Any]:
    """Read `NAME=VALUE`, or with `many` `NAME=V1,V2,...`, where values are written as in TOML."""
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not (name and equals and text):
        form = "NAME=V1,V2, such as theta=0.5,1" if many else "NAME=VALUE, such as theta=0.5"
        raise InputError(f"Cannot read {setting!r}: write {form}.")
    if name in ("boarding", "waiting"):  # a shell takes the quotes off a word
        text = ",".join(f'"{word.strip()}"' if word.strip().isalpha() else word for word in text.split(","))
    try:
        return name, parse_toml(f"value = [{text}]" if many else f"value = {text}", f"The value of {name}")[
            "value"
        ]
    except DocumentSyntaxError:
        raise InputError(
            f"Cannot read the value in {setting!r}: write it as in TOML, such as 0.5, inf or [2, 6, 12]."
        ) from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple | range) else value
