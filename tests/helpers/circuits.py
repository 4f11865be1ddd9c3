"""Random small OpenDSS circuits of every connection, and OpenDSS itself as their reference."""

from pathlib import Path

import dss
import numpy as np

KINDS = ("wye", "delta", "four_wire", "split_phase", "open_delta")

# Two lines behind a transformer. Its PV system must be curtailed to keep the voltage limit.
SMALL = """\
Clear
New Circuit.small basekV=11 pu=1.02
New Transformer.t buses=[sourcebus a] conns=[delta wye] kVs=[11 0.4] kVAs=[250 250] XHL=4
New LineCode.cable nphases=3 units=km r1=0.32 x1=0.08 r0=1.1 x0=0.3
New Line.ab bus1=a bus2=b linecode=cable length=0.2
New Line.bc bus1=b bus2=c linecode=cable length=0.2
New Load.shop bus1=b kV=0.4 kW=24 pf=0.9
New Load.home bus1=c.2 phases=1 kV=0.23 kW=4 pf=0.95
New PVSystem.roof bus1=c.1 phases=1 kV=0.23 Pmpp=30 kVA=31 kvarMax=9 kvarMaxAbs=9
Set VoltageBases=[11 0.4]
CalcVoltageBases
Set NormVminpu=0.92 NormVmaxpu=1.06
"""

# A line so weak that its PV systems have several local optima.
WEAK = """\
New Circuit.weak basekV=0.4 pu=1.02 MVAsc3=20 MVAsc1=20
New Line.l bus1=sourcebus bus2=b r1=1.2 x1=0.6 r0=3.6 x0=1.8 c1=0 c0=0
New Load.d bus1=b kV=0.4 kW=10
New PVSystem.p1 bus1=b.1.2 kV=0.4 phases=1 Pmpp=20 kVA=20 kvarMax=10 kvarMaxAbs=10
New PVSystem.p2 bus1=b.2 kV=0.23 phases=1 Pmpp=90 kVA=90 kvarMax=30 kvarMaxAbs=30
Set VoltageBases=[0.4] NormVminpu=0.9 NormVmaxpu=1.1
"""


def small_circuit(folder, more=""):
    (path := folder / "small.dss").write_text(f"{SMALL}{more}\n", "utf-8")
    return path


def random_script(seed, kind=None, taps=False, shunts=False, units=None):
    """A circuit whose size varies ten thousandfold, with enough PV to press on its limits."""
    rng = np.random.default_rng(seed)
    kind = kind or KINDS[seed % len(KINDS)]
    kv = float(rng.choice([0.4, 0.48] if kind == "four_wire" else [0.69, 4.16, 12.47, 33]))
    kva = 10 ** rng.uniform(1.3, 2.6) * (1 if kv < 1 else 10 ** rng.uniform(0.5, 2))
    lines = _Lines(rng, kind, kv, kva)
    lines.supply(taps)
    for _ in range(rng.integers(2, 6)):
        lines.branch()
    for _ in range(rng.integers(2, 6)):
        lines.load()
    for _ in range(rng.integers(1, 4) if units is None else units):
        lines.pv_system()
    if rng.random() < 0.2:
        lines.add(f"Generator.g {lines.connection()} kW={0.1 * kva:.5g} pf=0.95")
    if shunts or rng.random() < 0.3:
        conn = "delta" if "delta" in kind or kind == "four_wire" else rng.choice(["wye", "delta"])
        steps = 1 if conn == "delta" else rng.integers(1, 4)
        size = f"kvar={rng.uniform(0.1, 0.4) * kva:.5g} numsteps={steps}"
        lines.add(f"Capacitor.c bus1={rng.choice(lines.buses)} conn={conn} kV={kv} {size}")
    vmin, vmax = rng.choice([0.5, 0.9, 0.95]), rng.choice([1.03, 1.05, 1.05, 1.1, 2])
    return "\n".join(
        [
            *lines.text,
            f"Set VoltageBases=[{4 * kv} {kv} 0.208]",
            "CalcVoltageBases",
            f"Set NormVminpu={vmin} NormVmaxpu={vmax} EmergVminpu=0.4\n",
        ]
    )


class _Lines:
    def __init__(self, rng, kind, kv, kva):
        self.rng, self.kind, self.kv, self.kva = rng, kind, kv, kva
        self.text, self.buses, self.drops = ["Clear", "Set DefaultBaseFrequency=60"], ["b0"], []
        self.nodes = ".1.2.3.4" if kind == "four_wire" else ""

    def add(self, text):
        self.text.append(f"New {text}")

    def supply(self, taps):
        rng, kv, kva, is_delta = self.rng, self.kv, self.kva, "delta" in self.kind
        strength = f"MVAsc3={kva * rng.uniform(0.03, 1):.5g} MVAsc1={kva * 0.03:.5g}"
        self.add(f"Circuit.c basekV={4 * kv} pu={rng.uniform(0.99, 1.03):.4f} {strength}")
        conns = "delta delta" if is_delta else rng.choice(["delta wye", "wye wye"])
        has_bank = self.kind == "open_delta" or (taps and self.kind == "wye")
        self.add(
            f"Transformer.t buses=[sourcebus {'r' if has_bank else 'b0'}{self.nodes}] "
            f"conns=[{conns}] "
            f"kVs=[{4 * kv} {kv}] kVAs=[{2 * kva:.5g} {2 * kva:.5g}] XHL={rng.uniform(2, 6):.2f} "
            "%LoadLoss=1 %NoLoadLoss=0.2 MinTap=0.96 MaxTap=1.04 NumTaps=4"
        )
        if self.kind == "four_wire":
            self.add(f"Reactor.earth phases=1 bus1=b0.4 R={rng.uniform(0.1, 5):.2f} X=0")
        if self.kind == "open_delta":
            self.add("Line.jumper phases=1 bus1=r.2 bus2=b0.2 r1=1e-4 r0=1e-4 x1=0 x0=0 c1=0 c0=0")
        banked = {"a": "1.2", "c": "3.2"} if is_delta else {"a": "1", "b": "2", "c": "3"}
        for name, nodes in banked.items() if has_bank else ():
            volts, conn = (kv, "delta") if is_delta else (kv / 3**0.5, "wye")
            self.add(
                f"Transformer.{name} phases=1 buses=[r.{nodes} b0.{nodes}] conns=[{conn} {conn}] "
                f"kVs=[{volts} {volts}] kVAs=[{kva:.5g} {kva:.5g}] XHL=0.1 %LoadLoss=0.02 "
                "MinTap=0.97 MaxTap=1.03 NumTaps=2"
            )
        for name in (banked if has_bank else "t") if taps else ():
            self.add(f"RegControl.{name} transformer={name} winding=2 enabled=no")

    def branch(self):
        rng, name, count = self.rng, f"b{len(self.buses)}", 4 if self.nodes else 3
        ohms = self.kv**2 * 1e3 / self.kva * rng.uniform(0.005, 0.04)

        def triangle(own, mutual):
            rows = (
                [own * (1 if i == j else mutual) * rng.uniform(0.9, 1.1) for j in range(i + 1)]
                for i in range(count)
            )
            return "[" + " | ".join(" ".join(f"{it:.6g}" for it in row) for row in rows) + "]"

        ends = f"bus1={rng.choice(self.buses)}{self.nodes} bus2={name}{self.nodes}"
        rating = self.kva / self.kv / 3**0.5 * rng.choice([rng.uniform(0.6, 1.5), 1e6])
        if rng.random() < 0.15:
            self.add(f"Line.{name} phases={count} {ends} switch=yes")
        else:
            self.add(
                f"Line.{name} phases={count} {ends} length=1 rmatrix={triangle(ohms, 0.25)} "
                f"xmatrix={triangle(ohms * rng.uniform(0.5, 2.5), 0.4)} "
                f"cmatrix={triangle(12, -0.2)}" + f" normamps={rating:.5g}" * (rng.random() < 0.3)
            )
        self.buses.append(name)
        if self.kind == "split_phase":
            size = f"{self.kva / 2:.5g}"
            self.add(
                f"Transformer.s{name} phases=1 windings=3 XHL=2 XHT=2 XLT=1.4 %Rs=[0.6 1.2 1.2] "
                f"buses=[{name}.{rng.integers(1, 4)} s{name}.1.0 s{name}.0.2] "
                f"kVs=[{self.kv / 3**0.5} 0.12 0.12] kVAs=[{size} {size} {size}]"
            )
            self.drops.append(f"s{name}")

    def connection(self):
        rng, kv, bus = self.rng, self.kv, self.rng.choice(self.buses[1:])
        a, b, _ = rng.permutation([1, 2, 3])
        ways = [f"{bus}.{a}.{b} phases=1 conn=delta kV={kv}", f"{bus} conn=delta kV={kv}"]
        if "delta" not in self.kind:
            one = f"{bus}.{a}{self.nodes[-2:]} phases=1 kV={kv / 3**0.5:.5g}"
            ways += [one, one, f"{bus}{self.nodes} kV={kv}"]
        for drop in self.drops:
            ways += [
                f"{drop}.1.2 phases=1 conn=delta kV=0.24",
                f"{drop}.{1 + a % 2} phases=1 kV=0.12",
            ]
        return f"bus1={rng.choice(ways)}"

    def load(self):
        rng, model = self.rng, self.rng.choice([1, 1, 2, 3, 4, 5, 6, 7, 8])
        law = {
            4: f"CVRwatts={rng.choice([0.8, 1, 1.37])} CVRvars={rng.choice([2, 3, -0.5])}",
            8: "ZIPV=[0.5 -0.2 0.7 1.6 -1.5 0.9 0]",
        }.get(model, "")
        size = f"kW={self.kva * rng.uniform(0.02, 0.15):.5g} pf={rng.choice([0.85, 0.95, -0.97])}"
        self.add(f"Load.l{len(self.text)} {self.connection()} model={model} {law} {size}")

    def pv_system(self):
        rng, kw = self.rng, self.kva * self.rng.uniform(0.1, 0.7)
        kvar = f"{kw * rng.choice([0.1, 0.44, 1e6]):.5g}"
        self.add(
            f"PVSystem.p{len(self.text)} {self.connection()} Pmpp={kw:.5g} "
            f"kVA={kw * rng.uniform(0.9, 1.2):.5g} kvarMax={kvar} kvarMaxAbs={kvar} "
            + rng.choice(["", "pf=-0.995", f"kvar={-0.05 * kw:.5g}"])
        )


class OpenDSS:
    """The script run by OpenDSS itself, with every device keeping its model at any voltage."""

    def __init__(self, path, *then, keep_models=True):
        dss.DSS.AllowChangeDir = False
        self.dss = dss.DSS.NewContext()
        self.circuit = self.dss.ActiveCircuit
        self.run(f'Redirect "{Path(path).resolve()}"', *then)
        if keep_models:
            self.run("Solve", "Set ControlMode=Off Tolerance=1e-10 MaxIterations=300")
            self.run("BatchEdit Load..* Vminpu=0.3 Vlowpu=0.2 Vmaxpu=5")
            self.run(
                *(f"BatchEdit {it}..* Vminpu=0.3 Vmaxpu=5" for it in ("PVSystem", "Generator"))
            )

    def run(self, *commands):
        for command in commands:
            self.dss.Text.Command = command

    def set_outputs(self, outputs):
        """kW + j kvar by the PV systems' names."""
        for name, output in outputs.items():
            self.circuit.PVSystems.Name = name
            percent = 100 * output.real / self.circuit.PVSystems.Pmpp
            self.run(f"Edit PVSystem.{name} %Pmpp={percent:.15g} kvar={output.imag:.15g}")

    def solve(self):
        """Whether it has converged, to rounding at least."""
        self.run("Solve")
        before = self.circuit.AllBusVmagPu
        self.run("Solve")
        return bool(np.abs(self.circuit.AllBusVmagPu - before).max() < 1e-6)

    @property
    def source_mw(self):
        return -self.circuit.TotalPower[0] / 1e3

    @property
    def losses_mw(self):
        return self.circuit.Losses[0] / 1e6

    def voltages(self):
        values = np.asarray(self.circuit.AllBusVolts).view(complex)
        return dict(zip(self.circuit.AllNodeNames, values, strict=True))

    def phase_voltages(self, line_to_line=()):
        """In p.u., against node 4 where there is one. The source's bus is left out."""
        found = {}
        for bus in self.circuit.AllBusNames[1:]:
            self.circuit.SetActiveBus(bus)
            it = self.circuit.ActiveBus
            volts = dict(zip(it.Nodes, np.asarray(it.Voltages).view(complex), strict=True))
            for node in set(volts) - {4}:
                is_delta = line_to_line is True or bus in line_to_line
                other = volts[node % 3 + 1] if is_delta else volts.get(4, 0)
                found[f"{bus}.{node}"] = abs(volts[node] - other) / (
                    1e3 * it.kVBase * 3 ** (is_delta / 2)
                )
        return found

    def overload(self):
        """The most that a current exceeds a rating of the script's by, as a share of it."""
        element = self.circuit.ActiveCktElement
        shares = [
            element.CurrentsMagAng[::2].max() / line.NormAmps
            for line in self.circuit.Lines
            if line.NormAmps not in (0, 400)
        ]
        return max(shares, default=0.0) - 1

    def violation(self, line_to_line=()):
        vm, limits = list(self.phase_voltages(line_to_line).values()), self.circuit.Settings
        return max(limits.NormVminpu - min(vm), max(vm) - limits.NormVmaxpu, self.overload())
