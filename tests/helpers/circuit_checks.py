"""Holds a circuit's verdict against OpenDSS: its own point, a scan, and a search from the best."""

import itertools

import numpy as np
from scipy.optimize import minimize

import radopf
from helpers.blind import blinded
from helpers.circuits import KINDS, OpenDSS, random_script


class Scan:
    """The least objective that OpenDSS finds within the limits, without any of radopf's code."""

    def __init__(self, path, control, objective, is_delta):
        self.it, self.is_delta, self.objective = OpenDSS(path), is_delta, objective
        self.best, self._last, circuit = np.inf, (None, None), self.it.circuit
        self.it.solve()
        number = lambda name: float(circuit.ActiveCktElement.Properties(name).Val)  # noqa: E731
        self.units = {
            pv.Name: (complex(pv.kW, pv.kvar), pv.Pmpp, pv.kVArated, number("kvarMax"), pv.PF != 1)
            for pv in circuit.PVSystems
        }
        self.is_free, self.choices = "inverters" in control, []
        for name in circuit.RegControls.AllNames if "taps" in control else ():
            circuit.Transformers.Name = name
            circuit.Transformers.Wdg = 2
            it = circuit.Transformers
            taps = np.linspace(it.MinTap, it.MaxTap, it.NumTaps + 1)
            self.choices.append([f"Edit Transformer.{name} wdg=2 tap={tap}" for tap in taps])
        for bank in circuit.Capacitors if "shunts" in control else ():
            states = itertools.product((0, 1), repeat=bank.NumSteps)
            self.choices.append([f"Edit Capacitor.{bank.Name} states={list(it)}" for it in states])

    def _at(self, shares):
        """The objective and each limit's slack, for shares from 0 to 1 of each unit's ranges."""
        if self._last[0] is not None and np.array_equal(shares, self._last[0]):
            return self._last[1]
        outputs, pairs = {}, np.clip(shares, 0, 1).reshape(-1, 2)
        for (name, unit), (p, q) in zip(self.units.items(), pairs, strict=True):
            snapshot, pmpp, kva, kvar, has_ratio = unit
            if self.is_free:
                q = (2 * q - 1) * min(kvar, kva)
                outputs[name] = complex(p * min(pmpp, (kva**2 - q**2) ** 0.5), q)
            else:
                outputs[name] = (
                    p * snapshot if has_ratio else complex(p * snapshot.real, snapshot.imag)
                )
        self.it.set_outputs(outputs)
        is_solved, limits = self.it.solve(), self.it.circuit.Settings
        vm = np.array(list(self.it.phase_voltages(self.is_delta).values()))
        slack = np.array(
            [*(vm - limits.NormVminpu), *(limits.NormVmaxpu - vm), -self.it.overload()]
        )
        value = self.it.losses_mw if self.objective == "losses" else self.it.source_mw
        if is_solved and slack.min() >= 0 and vm.min() > 0.55:
            self.best = min(self.best, value)
        self._last = shares.copy(), (value, slack - 1e-7)
        return self._last[1]

    def least(self, rng, samples, starts):
        for commands in itertools.product(*self.choices):
            self.it.run(*commands)
            drawn = rng.random((samples if self.units else 1, 2 * len(self.units)))
            size = max(abs(self._at(shares)[0]) for shares in drawn)
            for start in drawn[: starts if self.units else 0]:
                minimize(
                    lambda x, size=size: self._at(x)[0] / size,
                    start,
                    method="SLSQP",
                    bounds=[(0, 1)] * len(start),
                    constraints={"type": "ineq", "fun": lambda x: self._at(x)[1]},
                    options={"maxiter": 25, "ftol": 1e-8, "eps": 1e-5},
                )
        return self.best


def opendss_faults(path, result, folder, line_to_line=()):
    """What OpenDSS disagrees with, when it runs the user's script and then the result's."""
    result.save(script := folder / "result.dss")
    return script_faults(path, script, result, line_to_line)


def script_faults(path, script, result, line_to_line):
    it = OpenDSS(path, f'Redirect "{script}"', keep_models=False)
    theirs, faults = it.phase_voltages(line_to_line), []
    ours = dict(zip(result.node.name, result.node.vm, strict=True))
    if (apart := max(abs(ours[name] - vm) for name, vm in theirs.items())) > 1e-6:
        faults.append(f"OpenDSS's voltages are {apart:.1e} away")
    size = np.abs([*result.gen.pg, result.p_source, result.q_source]).max()
    if abs(it.source_mw - result.p_source) > 1e-5 * size:
        faults.append(f"OpenDSS draws {it.source_mw} MW, not {result.p_source}")
    if it.overload() > 1e-5:
        faults.append(f"OpenDSS exceeds a rating by {it.overload():.1e}")
    return faults


def random_circuit_faults(seed, folder, samples=20, starts=1, time_limit=60):
    """The status of one random circuit, and all that is wrong with it."""
    rng, kind = np.random.default_rng([seed, 1]), KINDS[seed % len(KINDS)]
    control = [
        name
        for name, share in (("inverters", 0.7), ("taps", 0.25), ("shunts", 0.2))
        if rng.random() < share
    ]
    objective, path = rng.choice(["cost", "cost", "losses"]), folder / f"circuit{seed}.dss"
    units = 0 if rng.random() < 0.1 else None
    path.write_text(random_script(seed, kind, "taps" in control, "shunts" in control, units))

    def solve(**more):
        return radopf.solve(
            path, control=control, objective=objective, time_limit=time_limit, **more
        )

    result, is_delta = solve(), "delta" in kind or ()
    best = Scan(path, control, objective, is_delta).least(rng, samples, starts)
    faults = [note for note in result.warnings if "withdrawn" in note]
    if result.objective is not None:
        faults += opendss_faults(path, result, folder, is_delta)
    bound = np.inf if result.status == "infeasible" else result.lower_bound
    noise = 1e-7 * np.abs([*result.gen.available, result.p_source or 0]).max() + 1e-6 * abs(best)
    if best < np.inf and bound is not None and bound > best + noise:
        faults.append(f"the bound is {bound}, and OpenDSS finds {best}")
    if result.objective is not None:
        with blinded(result.objective, margin=0.01 * abs(result.objective)):
            blind = solve(diagnose=False)
        if blind.lower_bound is None or blind.lower_bound > min(best, result.objective) + noise:
            faults.append(f"blind, it proves {blind.lower_bound}: {blind.warnings}")
    return result, best, faults
