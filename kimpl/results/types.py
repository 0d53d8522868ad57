"""A solved payment: plans as pandas tables, values as intervals, and the facts of the run."""

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd

from kimpl.city.parameters import Parameters
from kimpl.city.plans import Interval
from kimpl.results import report, result_files
from kimpl.runtime.files import PathLike, publish, whole


@dataclass(frozen=True, eq=False, repr=False)
class Flows:
    """An AMoD plan and the mode split that goes with it, per hour."""

    od: pd.DataFrame  # origin, destination, amod_trips, transit_trips, price
    routes: pd.DataFrame  # origin, destination, route, trips
    roads: pd.DataFrame  # road, occupied, rebalancing

    @property
    def amod_share(self) -> float:
        """The share of all trips that go by AMoD."""
        amod, transit = self.od["amod_trips"].sum(), self.od["transit_trips"].sum()
        return float(amod / (amod + transit))

    @property
    def mean_price(self) -> float:
        """What the average AMoD rider pays; NaN with no prices or no riders."""
        riders = self.od["amod_trips"]
        return float(self.od["price"] @ riders / riders.sum()) if riders.sum() > 0 else float("nan")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in _values(self).items())})"


@dataclass(frozen=True, eq=False, repr=False)
class Target(Flows):
    """What the city wants. With `theta = inf` the prices are NaN and the profits None.

    A `compromise`, from `kimpl.frontier`, weighs social cost against the payment. Its `objective`
    runs from the social optimum's bound to its own value, and is not claimed to be within the tolerance.
    """

    objective: Interval
    social_cost: float
    background_cost: float
    amod_profit: float | None
    transit_profit: float | None
    frequencies: dict[str, float]
    converged: bool
    compromise: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class AmodResponse(Flows):
    """What AMoD would rather do, with transit at the target.

    `relaxation_bound` is the paper's bound on its profit. `profit.upper` is that, or a tighter one.
    """

    profit: Interval
    gain: Interval
    converged: bool
    relaxation_bound: float


@dataclass(frozen=True, eq=False)
class TransitResponse:
    """What transit would rather do. `profit` is its best in the game that `boarding` names.

    `carried` and `denied` are its best profits in each game, where the solver searched that game.
    """

    profit: Interval
    gain: Interval
    exact: bool
    frequencies: dict[str, float]
    relaxed_frequencies: dict[str, float]
    converged: bool
    carried: Interval | None = None
    denied: Interval | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The answer of `kimpl.solve`. With `theta = inf`, `amod`, `transit` and `payment` are None."""

    target: Target
    amod: AmodResponse | None
    transit: TransitResponse | None
    payment: Interval | None
    parameters: Parameters
    instance_name: str
    instance_hash: str
    instance_source: str | None
    version: str
    backend: str
    tolerance: float
    seconds: float
    certificate: dict[str, pd.DataFrame] = field(default_factory=dict)
    timetable: result_files.Timetable | None = None
    uncertain: result_files.Uncertainty | None = None
    corners: dict[str, "Result"] = field(default_factory=dict)  # with `uncertain`: the results that prove it
    cost_factor: tuple[float, float] | None = None  # of such a corner: see `Market`
    contract: result_files.Contract | None = None

    @property
    def converged(self) -> bool:
        """False if a part stopped before it met the tolerance. Its interval is then valid, but wider."""
        return all(part.converged for part in (self.target, self.amod, self.transit) if part)

    @property
    def frequencies(self) -> pd.DataFrame:
        """Departures an hour by line: the target's, and those that transit would rather run."""
        columns = {"target": self.target.frequencies}
        if self.transit:
            columns |= {"response": self.transit.frequencies, "relaxed": self.transit.relaxed_frequencies}
        return pd.DataFrame(columns).rename_axis("line").reset_index()

    @property
    def summary(self) -> dict[str, Any]:
        """Everything but the tables, as `summary.json` holds it."""
        newer = {
            "timetable": self.timetable and asdict(self.timetable),
            "uncertain": self.uncertain and asdict(self.uncertain),
            "corners": list(self.corners),
            "cost_factor": self.cost_factor,
            "contract": self.contract and asdict(self.contract),
        }
        newer = {name: value for name, value in newer.items() if value}
        return {
            "format": 2 if newer else 1,
            "version": self.version,
            "instance": {
                "name": self.instance_name,
                "hash": self.instance_hash,
                "source": self.instance_source,
            },
            "parameters": self.parameters.to_dict(),
            "backend": self.backend,
            "tolerance": self.tolerance,
            "seconds": self.seconds,
            "converged": self.converged,
            "target": _values(self.target),
            "amod": _values(self.amod) if self.amod else None,
            "transit": _values(self.transit) if self.transit else None,
            "payment": asdict(self.payment) if self.payment else None,
        } | newer

    def save(self, folder: PathLike) -> Path:
        """Write the result. An earlier result in that folder is replaced."""
        with publish(folder, "result") as staging:
            self._write(staging)
        return Path(folder)

    def _write(self, folder: Path) -> None:
        tables = {f"certificate/{name}": table for name, table in self.certificate.items()}
        for part, flows in (("target", self.target), ("amod", self.amod)):
            if flows:
                tables |= {f"{part}/{name}": getattr(flows, name) for name in result_files.FLOW_TABLES}
        result_files.write(folder, self.summary, tables)
        for name, corner in self.corners.items():
            corner._write(folder / name)

    def _report(self) -> report.Report:
        return report.describe(self.summary, self.target, self.amod)

    def __rich__(self) -> Any:
        return self._report().rich()

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def load_result(folder: PathLike | Result) -> Result:
    """Read a result folder. Its form is checked here; `kimpl.verify` checks what it claims."""
    if isinstance(folder, Result):
        return folder
    with whole(folder):
        return _read(Path(folder))


def _read(folder: Path, nested: bool = False) -> Result:
    stored = result_files.read_summary(folder)
    return Result(
        target=Target(**result_files.read_flows(folder / "target"), **dict(stored.target)),
        amod=AmodResponse(**result_files.read_flows(folder / "amod"), **dict(stored.amod))
        if stored.amod
        else None,
        transit=TransitResponse(**dict(stored.transit)) if stored.transit else None,
        payment=stored.payment,
        parameters=Parameters(**stored.parameters),
        instance_name=stored.instance.name,
        instance_hash=stored.instance.hash,
        instance_source=stored.instance.source,
        version=stored.version,
        backend=stored.backend,
        tolerance=stored.tolerance,
        seconds=stored.seconds,
        certificate=result_files.read_certificate(folder, stored.certificate),
        timetable=stored.timetable,
        uncertain=stored.uncertain,
        corners={name: _read(folder / name, nested=True) for name in ([] if nested else stored.corners)},
        cost_factor=stored.cost_factor,
        contract=stored.contract,
    )


def _values(part: Flows | TransitResponse) -> dict[str, Any]:
    values = {item.name: getattr(part, item.name) for item in fields(part)}
    return {
        name: asdict(value)
        if isinstance(value, Interval)
        else dict(value)
        if isinstance(value, dict)
        else value
        for name, value in values.items()
        if not isinstance(value, pd.DataFrame)
    }
