"""A circuit's own shapes as powers by step, as in OpenDSS's modes Daily, Yearly and Duty."""

from typing import Any, NamedTuple

import numpy as np

from radopf._errors import InputError
from radopf._formats.opendss.engine import Engine
from radopf._kernel.arrays import Floats
from radopf._network.circuits.circuit import Circuit

MAX_STEPS = 1_000_000


class Series(NamedTuple):
    """One row's `field` by step: a factor if it `scales`, and else in MW or MVAr."""

    field: str
    scales: bool
    row: int
    values: Floats


class _Shape(NamedTuple):
    """Its points are `interval` hours apart or, if that is 0, at these `hours`."""

    values: Floats
    reactive: Floats | None
    interval: float
    hours: Floats
    is_actual: bool = False  # whether the values are kW and kvar, and no factors

    @property
    def span(self) -> float:
        return self.interval * len(self.values) or float(self.hours[-1])

    def at(self, hours: Floats, values: Floats | None = None) -> Floats:
        """The nearest point at a fixed interval, and else a line between two. The shape repeats."""
        values = self.values if values is None else values
        if self.interval:
            return values[(np.round(hours / self.interval).astype(np.intp) - 1) % len(values)]
        within = np.where(hours > self.span, hours % self.span, hours)
        return np.interp(within, self.hours, values)


class Shapes:
    """Reads the shapes of one `mode`. Its steps end at `hours`, as fine and long as any shape."""

    def __init__(self, engine: Engine, circuit: Circuit, mode: str) -> None:
        self._engine, self._circuit, self._mode = engine, circuit, mode
        self._known: dict[str, _Shape] = {}
        self._sampled: dict[tuple[int, bool], Floats] = {}
        devices = map(circuit.device_name, range(len(circuit.loads) + len(circuit.units)))
        self._shapes = [self._shape_of(name) for name in devices]
        for source in circuit.elements.name[circuit.elements.kind == "Vsource"]:
            if self._shape_of(f"Vsource.{source}"):
                raise InputError(f"Vsource.{source} follows a shape, which is not modelled")
        if not self._known:
            raise InputError(f"no load or unit has a {mode} shape")
        step = min(
            each.interval or np.diff(each.hours).min(initial=1.0) for each in self._known.values()
        )
        span = max(each.span for each in self._known.values())
        if not 0 < span <= step * MAX_STEPS:
            raise InputError(f"its {mode} shapes must make from 1 to {MAX_STEPS:,} steps")
        self.hours: Floats = np.arange(1.0, round(span / step) + 1) * float(step)

    def _named(self, device: str, prefix: str = "") -> str:
        """Without a shape for the mode, a device follows its daily one."""
        self._engine.select(device)
        return self._engine.text(prefix + self._mode) or self._engine.text(prefix + "daily")

    def _shape_of(self, device: str) -> _Shape | None:
        name = self._named(device).lower()
        is_fixed = (
            device.startswith(("Load.", "Generator."))
            and self._engine.text("status").lower() == "fixed"
        )
        if not name or is_fixed or device.startswith("Storage."):
            return None
        if name not in self._known:
            it = self._engine.circuit.LoadShapes
            it.Name = name
            if not it.Npts or len(it.Pmult) < it.Npts:
                raise InputError(f"LoadShape.{name} has no values")
            reactive = np.array(it.Qmult) if len(it.Qmult) == it.Npts and np.any(it.Qmult) else None
            hours = np.array(it.TimeArray)
            self._known[name] = _Shape(
                np.array(it.Pmult), reactive, it.HrInterval, hours, it.UseActual
            )
        return self._known[name]

    def _sample(self, shape: _Shape, is_reactive: bool = False) -> Floats:
        """Devices with one shape get the same array, so that it is stored once."""
        key = id(shape), is_reactive and shape.reactive is not None
        if key not in self._sampled:
            self._sampled[key] = shape.at(self.hours, shape.reactive if key[1] else None)
        return self._sampled[key]

    def series(self) -> list[Series]:
        loads, units, found = self._circuit.loads, self._circuit.units, list[Series]()
        for row, shape in enumerate(self._shapes[: len(loads)]):
            found += self._of_load(row, shape) if shape else []
        for row, shape in enumerate(self._shapes[len(loads) :]):
            if shape and units.kind[row] == "PVSystem":
                found.append(Series("pmax", False, row, self._available(units.name[row], shape)))
            elif shape:
                found += self._follow(("pmax", "qmin", "qmax"), row, shape, units.snapshot[row])
        return found

    def _of_load(self, row: int, shape: _Shape) -> list[Series]:
        self._engine.select(self._circuit.device_name(row))
        fields = ("pd",) if self._engine.number("model") in (6, 7) else ("pd", "qd")
        return self._follow(fields, row, shape, self._circuit.loads.power[row])

    def _follow(
        self, fields: tuple[str, ...], row: int, shape: _Shape, power: complex
    ) -> list[Series]:
        """The first field is real power. Actual kW without kvar keep the device's power factor."""
        p, q = self._sample(shape), self._sample(shape, is_reactive=True)
        if shape.is_actual:
            ratio = power.imag / power.real if power.real else 0.0
            p, q = p / 1e3, q / 1e3 * (ratio if shape.reactive is None else 1.0)
        return [
            Series(field, not shape.is_actual, row, q if k else p) for k, field in enumerate(fields)
        ]

    def _available(self, name: str, shape: _Shape) -> Floats:
        """A PV system's MW: the panel's power at its temperature, through the inverter."""
        engine = self._engine
        heat = self._named(f"PVSystem.{name}", "t")
        irradiance, pmpp, kva, temperature, cap, cut_in, cut_out = map(
            engine.number,
            ("irradiance", "pmpp", "kva", "temperature", "%pmpp", "%cutin", "%cutout"),
        )
        by_heat, efficiency = engine.text("p-tcurve"), engine.text("effcurve")
        degrees = self._temperatures(heat) if heat else np.full(len(self.hours), temperature)
        panel = irradiance * self._sample(shape) * pmpp * self._curve(by_heat, degrees)
        # Between its cut-out and its cut-in, an inverter stays as it was.
        turns = np.where(
            panel >= cut_in / 100 * kva, 1, np.where(panel < cut_out / 100 * kva, 0, -1)
        )
        is_on = turns[np.maximum.accumulate(np.where(turns >= 0, np.arange(len(turns)), 0))] != 0
        power = np.clip(panel * self._curve(efficiency, panel / kva), 0.0, cap / 100 * pmpp)
        return np.asarray(power * is_on / 1e3)

    def _temperatures(self, name: str) -> Floats:
        circuit = self._engine.circuit
        circuit.SetActiveClass("TShape")
        circuit.ActiveClass.Name = name
        values, hours, (interval,) = (
            _numbers(circuit.ActiveDSSElement.Properties(each).Val)
            for each in ("temp", "hour", "interval")
        )
        if not len(values):
            raise InputError(f"TShape.{name} has no values")
        return _Shape(values, None, interval, hours).at(self.hours)

    def _curve(self, name: str, at: Floats) -> Any:
        """An XYCurve, which goes on straight beyond its ends. Without one, it is 1."""
        if not name:
            return 1.0
        curve = self._engine.circuit.XYCurves
        curve.Name = name
        x, y = np.array(curve.Xarray), np.array(curve.Yarray)
        if len(x) == 1:
            return y[0]
        k = np.clip(np.searchsorted(x, at), 1, len(x) - 1)
        return y[k - 1] + (at - x[k - 1]) * (y[k] - y[k - 1]) / (x[k] - x[k - 1])


def _numbers(text: str) -> Floats:
    return np.array(text.strip("[] ").replace(",", " ").split(), dtype=float)
