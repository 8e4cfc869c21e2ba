"""The files with which ChemEx fits our profiles: the experiment, starting values and a method."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from modern.analysis.dips import saturated_axis
from modern.errors import note
from modern.io.edits import sealed
from modern.io.nuclei import XI, elements
from modern.io.peak_lists import PeakList
from modern.io.profiles import Setting, chemex_spins, chemex_toml
from modern.quantities.models.base import Columns, Model

_COMMAND = "chemex fit -e experiment.toml -p parameters.toml -m method.toml -o fit"
_MODULES = {  # ChemEx's, for each model and element: the plainest experiment of its kind
    ("cpmg", "N"): "cpmg_15n_ip",
    ("cpmg", "C"): "cpmg_13c_ip",
    ("cest", "N"): "cest_15n",
    ("cest", "C"): "cest_13c",
    ("cest", "H"): "cest_1hn_ap",
    ("decay", "N"): "relaxation_nz",
}
_USUAL_PULSES = {"N": 40e-6, "C": 15e-6}  # s, of 90° in a CPMG train
_STARTS = {"cpmg": (0.05, 500.0), "cest": (0.02, 100.0), "decay": (0.0, 0.0)}  # p_B, and kex in 1/s
_METHODS = {"cpmg": 'FIX = ["CS_A"]', "cest": 'FIT = ["CS_A"]', "decay": 'FIX = ["PB", "KEX_AB"]'}
_B1_SPREAD: dict[str, Setting] = {  # without it, ChemEx takes the field to be uniform
    "type": ("gaussian", ""),
    "scale": (0.1, "a usual inhomogeneity, and not that of your probe"),
    "res": (11, ""),
}
_USUAL_DIFFERENCES = {"N": 2.0, "C": 1.0, "H": 0.3}  # ppm between two states


def experiment_files(
    model: Model, peaks: PeakList, columns: Columns, profiles: Sequence[str]
) -> dict[str, str]:
    """Return the three files. `columns` and `profiles` are of these peaks."""
    axes, axis = peaks.axes, max(len(peaks.axes) - 2, 0)
    carrier = axes[axis].centre
    if model.name == "cest":
        axis, carrier = saturated_axis(model.for_chemex(axes)[1], columns["main_dip"], peaks)
    element = elements(axes)[axis]
    module = _MODULES.get((model.name, element))
    if module is None or model.implied.get("experiment") in ("R2", "R1ρ", "TRACT"):
        note("chemex", "ChemEx has no module for this experiment, so only profiles are written.")
        return {}
    settings = _settings(model, element, carrier)
    spins = chemex_spins(peaks, axis)
    experiment: dict[str, dict[str, Setting]] = {
        "experiment": {"name": (module, "change it for another pulse sequence"), **settings},
        **({"experiment.b1_distribution": _B1_SPREAD} if model.name == "cest" else {}),
        "conditions": {"h_larmor_frq": (proton_frequency(peaks), "MHz")},
        "data": {"path": ("./", ""), "error": ("file", "")},
        "data.profiles": {spin: (file, "") for spin, file in zip(spins, profiles, strict=True)},
    }
    population, kex = _STARTS[model.name]
    differences = np.nan_to_num(
        columns.get("second_dip", np.full(len(spins), np.nan)),
        nan=_USUAL_DIFFERENCES[element] * (model.name == "cpmg"),
    )
    parameters: dict[str, dict[str, Setting]] = {
        "GLOBAL": {"PB": (population, ""), "KEX_AB": (kex, "1/s"), "TAUC_A": (5.0, "ns")}
    }
    for title, shifts in {"CS_A": peaks.ppm[:, axis], "DW_AB": differences}.items():
        parameters[title] = {s: (round(v, 4), "") for s, v in zip(spins, shifts, strict=True)}
    missing = " and ".join(key for key, (value, _) in settings.items() if value is None)
    text = f"experiment.toml names the module {module}: change it for another pulse sequence."
    cure = f" Fill in {missing}, or give --period TIME and --b1 HZ." * bool(missing)
    note("chemex", f"{text}{cure} Then run `{_COMMAND}` in that folder.")
    return {
        "experiment.toml": chemex_toml(f"Run in this folder: {_COMMAND}", experiment),
        "parameters.toml": chemex_toml("Starting values only. Shifts are in ppm.", parameters),
        "method.toml": sealed(f"[STEP1]\n{_METHODS[model.name]}\n"),
    }


def _settings(model: Model, element: str, carrier: float) -> dict[str, Setting]:
    def known(value: float) -> float | None:
        return None if math.isnan(value) else value

    placed: Setting = round(carrier, 4), "ppm"
    if model.name == "cest":
        time = known(model.period), "the length of the saturation, in s"
        return {"time_t1": time, "carrier": placed, "b1_frq": (known(model.b1), "its field, in Hz")}
    if model.name != "cpmg":
        return {}
    pulse = model.pw90, "s"
    if math.isnan(model.pw90):
        pulse = _USUAL_PULSES[element], "s: a usual length, and not that of your experiment"
        text = f"ChemEx is told of a usual CPMG pulse, {1e6 * pulse[0]:g} us for 90 degrees."
        note("chemex-pulse", f"{text} For yours, add --pw90 TIME.")
    return {"time_t2": (model.period, "s"), "carrier": placed, "pw90": pulse}


def proton_frequency(peaks: PeakList) -> float:
    """Return the spectrometer's ¹H frequency in MHz, from the highest axis of a known nucleus."""
    ratios = {name[-1]: xi for name, xi in XI.items() if name != "2H"}
    each = zip(peaks.axes, elements(peaks.axes), strict=True)
    known = [(axis.frequency, ratios[element]) for axis, element in each if element in ratios]
    frequency, ratio = max(known, default=(math.nan, 1.0))
    return round(frequency / ratio, 4)
