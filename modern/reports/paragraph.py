"""The methods paragraph of a saved recipe. It says what the recipe records, and nothing else."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from modern.analysis.tumbling import ANISOTROPY, BOND
from modern.processing.windows import parse_window
from modern.reports.references import METHODS
from modern.reports.views import superscripted
from modern.types import NAMES

Facts = Mapping[str, Any]

_VENDORS = {
    "bruker": "Bruker",
    "varian": "Varian/Agilent",
    "jeol": "JEOL",
    "spinsolve": "Spinsolve",
}
_MODES = {"states": "States", "states-tppi": "States-TPPI", "tppi": "TPPI"}
_MODES |= {"echo-antiecho": "echo-antiecho"}
_RATIOS = {"DSS": "Markley et al. 1998", "TMS": "Harris et al. 2001"}
_MEASURED = {
    "increments": "by a least-squares fit of line shapes to the measured increments",
    "spectrum": "by a least-squares fit of line shapes to the spectrum",
    "boxes": "in the spectrum, with volumes as sums over boxes",
}
_MODELS = {
    "decay": "Rates were obtained by fitting A·exp(−Rt){plateau} to the {use}s",
    "inversion": "Rates were obtained by fitting A·exp(−Rt) + C to the {use}s",
    "saturation": "Rates were obtained by fitting A·(1 − exp(−Rt)){plateau} to the {use}s",
    "ratio": "Ratios were taken of the {use}s to those of the reference",
    "diffusion": "Diffusion coefficients were fitted to the {use}s by the Stejskal-Tanner equation",
    "cpmg": "Effective rates were calculated from the {use}s as −ln(I/I₀)/T",
    "cest": "CEST profiles were calculated from the {use}s as I/I₀",
    "exsy": "Exchange rates were fitted to the {use}s of the diagonal and cross peaks",
    "titration": "The peaks were followed through the titration along straight tracks",
}
_JOINING = {  # commands that join other results, and what their own recipes do not tell
    "merge": "how the rates were measured, which the recipes of their tables tell",
    "backbone": "how the experiments were recorded",
}


def paragraph(recipe: Facts) -> str:
    """Return the text for a recipe that is laid out like its file, of any version."""
    run = _Run(recipe)
    if run.command == "denoise":
        parts: list[Iterable[str]] = [[f"The data were denoised with {run.program} {run.method()}"]]
    elif run.command in _JOINING:
        parts = [run.merging() if run.command == "merge" else run.spin_systems()]
    elif run.command == "quantify" and not run.data:
        parts = [run.reconstruction(f" with {run.program}"), run.quantities(f" with {run.program}")]
    else:
        parts = [run.acquisition(), run.sampling(), run.processing(), run.referencing()]
        parts += [run.quantities("")] if run.command == "quantify" else []
    text = " ".join(f"{sentence}." for part in parts for sentence in part)
    return "".join(filter(str.isprintable, text))


def gaps(recipe: Facts) -> list[str]:
    """List what a methods section needs, and the recipe cannot tell."""
    run, found = _Run(recipe), []
    if run.command in _JOINING:
        found.append(_JOINING[run.command])
    elif run.command == "quantify" and not run.data:
        found.append("how the spectra were recorded and made, which their own recipes tell")
    elif not run.vendor:
        found.append("how the data were recorded")
    else:
        found.append("the sample, the probe, the delays and a source for the pulse program")
    if run.data.get("x", {}).get("transformed"):
        found.append("how the direct dimension was processed")
    if run.is_nus:
        found.append("how the schedule was made")
    if run.command in ("reconstruct", "series", "denoise") and not run.has_spectrum:
        found.append("how the result was transformed")
    return found + ["the version of MoDern"] * ("modern" not in run.record)


def listed(items: Iterable[str]) -> str:
    """Join words as in `a, b and c`."""
    *first, last = [*filter(None, items)] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def window_name(name: str) -> str:
    """Return a window in words, such as `a squared cosine bell`."""
    kind, numbers = parse_window(name)
    if kind == "exp":
        return f"{numbers[0]:g} Hz of exponential line broadening"
    if kind == "gauss":
        sharpened = f"{numbers[0]:g} Hz of Lorentzian sharpening and " * bool(numbers[0])
        return f"{sharpened}{numbers[1]:g} Hz of Gaussian broadening"
    start, end, power = numbers
    if start == end or not power:
        return "no window"
    shape = {1: "", 2: "squared "}.get(int(power) if power % 1 == 0 else 0, f"power-{power:g} ")
    if end >= 0.98 and start in (0, 0.5):
        return f"a {shape}{'cosine' if start else 'sine'} bell"
    return f"a {shape}sine bell from {180 * start:.0f}° to {180 * end:.0f}°"


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


class _Run:
    """Each method yields the sentences of one topic, without their full stops."""

    def __init__(self, recipe: Facts) -> None:
        self.recipe, self.record = recipe, recipe.get("record", {})
        self.data: Facts = self.record.get("acquisition", {})
        self.command = self.record.get("command", "process")
        self.program = f"MoDern {self.record.get('modern', '')}".strip()
        self.vendor = _VENDORS.get(self.data.get("format", "").lower(), "")
        self.names = [name for name in NAMES if name in (self.data or recipe)]
        if recipe.get("y", {}).get("mode") == "series" and not self.data:
            self.names.remove("y")
        self.axes: list[Facts] = [self.data.get(name, {}) for name in self.names]
        skip = recipe.get("skip")
        self.skipped = len(skip) if isinstance(skip, list | tuple) else 0
        self.total = math.prod(axis.get("points", 1) for axis in self.axes[1:])
        self.counts: Sequence[int] = self.data.get("sampled", [self.total])
        self.is_nus = max(self.counts) + self.skipped < self.total
        self.has_spectrum = self.command in ("process", "quantify")
        self.has_spectrum |= "check" in recipe.get("about", {})

    def called(self, name: str) -> str:
        """Name a dimension by its nucleus where that tells, and else by its place."""
        nuclei = [axis.get("nucleus", "") for axis in self.axes]
        own = nuclei[k := self.names.index(name)]
        if own[:1].isdigit() and nuclei.count(own) == 1:
            return superscripted(own)
        place = ["first", "second", "third"][k - 1] + " " if len(self.names) > 2 else ""
        return f"the {place}indirect dimension" if k else "the direct dimension"

    def each(self, texts: Mapping[str, str]) -> str:
        """Join what holds for each dimension, and say it once for those that agree."""
        if len(set(texts.values())) == 1 and len(texts) == len(self.names):
            return (
                texts["x"]
                + ["", " in both dimensions", " in all dimensions"][min(len(texts), 3) - 1]
            )
        groups = {text: [n for n in texts if texts[n] == text] for text in texts.values()}
        return listed(f"{t} in {listed(map(self.called, names))}" for t, names in groups.items())

    def acquisition(self) -> Iterator[str]:
        data, x = self.data, self.data.get("x", {})
        if not data or data["format"] == "completed":
            return
        nuclei = [axis.get("nucleus", "") for axis in self.axes]
        known = all(name[:1].isdigit() for name in nuclei)
        kind = data.get("experiment", "")
        words = f"{len(self.names)}D", "-".join(map(superscripted, nuclei)) * known
        what = " ".join(filter(None, [*words, kind * (kind not in nuclei)]))
        planes = data.get("planes", 0)
        text = f"A {what} spectrum"
        if planes:
            values, unit = data.get("values"), data.get("unit", "").replace("count", "counts")
            span = f", from {min(values):g} to {max(values):g} {unit}".rstrip() if values else ""
            text = f"A series of {what} spectra ({planes} in all{span})"
        text += " was recorded" + f" on a {self.vendor} spectrometer" * bool(self.vendor)
        if "mhz" in x:
            text += f" at {x['mhz']:.1f} MHz" + f" for {superscripted(nuclei[0])}" * known
        forms = {"pulse_program": "the pulse program {}", "scans": "{} scans per FID"}
        forms |= {"solvent": "the solvent set to {}", "temperature": "a set temperature of {}"}
        shown = (k for k in forms if str(data.get(k, "none")).lower() != "none")
        if more := listed(forms[key].format(data[key]) for key in shown):
            text += f", {'the first ' * data.get('separate', False)}with {more}"
        yield text.replace(" 1 scans", " 1 scan")
        if sizes := [self._size(n) for n in self.names if not data[n].get("transformed")]:
            yield f"The {'full grid' if self.is_nus else 'data'} had {listed(sizes)}"

    def _size(self, name: str) -> str:
        axis = self.data[name]
        mode, more = axis.get("mode", "states"), []
        if "hz" in axis:
            width = axis["hz"] / (2 if mode == "tppi" else 1)
            more += [f"spectral width {width:.0f} Hz", _duration(axis["points"] / axis["hz"])]
        more += ["constant time"] * axis.get("constant_time", False)
        # Other files cannot tell States from States-TPPI, or have had their quadrature converted.
        if name != "x" and self.vendor == "Bruker" and mode in _MODES:
            more.append(_MODES[mode])
        kind = "increments" if mode in ("tppi", "qf") else "complex points"
        where = f" in {self.called(name)}" * (len(self.names) > 1)
        return f"{axis['points']} {kind}{where}" + f" ({', '.join(more)})" * bool(more)

    def sampling(self) -> Iterator[str]:
        counts = sorted({min(self.counts) + self.skipped, max(self.counts) + self.skipped})
        share = " to ".join(f"{100 * count / self.total:.3g}%" for count in counts)
        text = (
            f"Of these {self.total} increments" if len(self.names) == 2 else "Of its {} increments"
        )
        text = f"{text.format(self.total)}, {' to '.join(map(str, counts))} ({share}) were"
        each = " in each spectrum" * ("planes" in self.data)
        if self.is_nus and not (self.data.get("subset") or "count" in self.recipe):
            yield f"{text} sampled non-uniformly{each}"
        elif min(counts) < self.total:
            yield f"{text} used{each}"
        if self.skipped:
            verb = "were" if self.skipped > 1 else "was"
            yield f"Of the measured increments, {self.skipped} {verb} left out"

    def processing(self) -> Iterator[str]:
        recipe = self.recipe
        yield f"The data were processed with {self.program}"
        if recipe.get("dc"):
            yield "The receiver's offset was subtracted from each FID"
        if isinstance(width := recipe.get("solvent"), int | float):
            yield f"Signal within {width:.0f} Hz of the carrier was filtered out of each FID"
        if self.record.get("rooted"):
            yield (
                "The peaks of another spectrum of the sample gave the priors for a fit of lines to "
                "the measured increments, and those lines were part of the reconstruction"
            )
        yield from self.reconstruction("")
        transformed = self.names if self.has_spectrum else self.names[:1]
        windows, sizes = {}, {}
        for name in transformed:
            own, grid = recipe.get(name, {}), self.data.get(name, {}).get("grid", 0)
            if window := own.get("window", "cos2" if grid else ""):
                windows[name] = window_name(window)
            if window and (size := own.get("size", 2 * grid)):
                sizes[name] = f"{size} points"
        if windows:
            lengths = f", and Fourier transformed with {self.each(sizes)}" * bool(sizes)
            yield f"The FIDs were weighted with {self.each(windows)}{lengths}"
        settings = [recipe.get(name, {}) for name in transformed]
        steps = []
        if any(own.get("magnitude") for own in settings):
            steps.append("the magnitude was taken")
        elif any(own.get("p0") or own.get("p1") for own in settings):
            steps.append("the phases were corrected")
        if isinstance(order := recipe.get("baseline"), int):
            curve = f"a polynomial baseline of order {order}" if order else "a constant baseline"
            steps.append(
                f"{curve} was subtracted" + f" in {self.called('x')}" * (len(self.names) > 1)
            )
        if text := ", and ".join(steps):
            yield text[0].upper() + text[1:]

    def method(self) -> str:
        """Return the words from `by` on, with the options that were not left at their defaults."""
        name = self.record.get("method", self.recipe.get("method"))
        options = dict(self.recipe.get("options", {}))
        weights = ["custom weights"] * (options.pop("weights", "none") not in ("none", None))
        given = listed([*(f"{key} = {value}" for key, value in options.items()), *weights])
        text = f"by the method {name}" + f" ({given})" * bool(given)
        return f"{text}, which is {METHODS[name]}" if name in METHODS else text

    def reconstruction(self, program: str) -> Iterator[str]:
        record = self.record
        if (name := record.get("method", self.recipe.get("method", "none"))) == "none":
            return
        axes = dict(zip(self.names[1:], self.axes[1:], strict=True))
        longer = {n: a["grid"] for n, a in axes.items() if a.get("grid", 0) > a.get("points", 0)}
        extent = self.each({n: f"{grid} points" for n, grid in longer.items()}) if longer else ""
        if not self.data:
            done = "Any missing increments were reconstructed"
        elif min(self.counts) < self.total:
            done = "The missing increments were reconstructed"
            done += f", and the data extended to {extent}," * bool(extent)
        else:
            done = f"The data were extended to {extent}" if extent else "The data were modelled"
        text = f"{done}{program} {self.method()}"
        if name == "ist" and self.recipe.get("phased", False):
            text += " on the virtual echo (Mayzel et al. 2014)"
        yield text + ", under one prior for all the spectra" * record.get("shared_prior", False)
        if other := record.get("blended_with"):
            yield (
                f"In {record['blended_columns']} crowded columns, the result was blended with that "
                f"of {other}" + f", which is {METHODS.get(other)}" * (other in METHODS)
            )
        for each in self.names:
            if hertz := self.recipe.get(each, {}).get("decouple"):
                yield f"A coupling of {hertz:g} Hz was removed from {self.called(each)}"

    def referencing(self) -> Iterator[str]:
        shifts = f"The {self.called('x')} shifts" if self.data.get("x") else ""
        if "direct" in shifts:
            shifts = "The shifts"
        if standard := self.data.get("standard"):
            source = " (Wishart et al. 1995)" * standard.startswith("water")
            other = " in another spectrum of the sample" * self.data.get("shared", False)
            yield f"{shifts} were referenced to {standard}{other}{source}"
        for name, axis in zip(self.names, self.axes, strict=True):
            if "standard" in axis and axis["nucleus"] != self.axes[0]["nucleus"]:
                yield f"The {self.called(name)} shifts were referenced to {axis['standard']}"
        ratios = {n: a["ratio"] for n, a in zip(self.names, self.axes, strict=True) if "ratio" in a}
        for standard in dict.fromkeys(ratios.values()):
            nuclei = listed(self.called(name) for name in ratios if ratios[name] == standard)
            yield (
                f"The shifts of {nuclei} are referenced indirectly to those of {self.called('x')}, "
                f"by the IUPAC frequency ratio for {standard} ({_RATIOS[standard]})"
            )

    def quantities(self, program: str) -> Iterator[str]:
        asked, facts = self.recipe.get("quantify", {}), self.record.get("measurement", {})
        use, count = asked.get("use", "volume"), facts.get("peaks", "")
        kind = {True: "listed ", False: "automatically picked "}.get(facts.get("listed"), "")
        peaks = f"{count or 'the'} {kind}peak{'s' * (count != 1)}"
        how = _MEASURED.get(facts.get("by", "boxes" if "box" in asked else ""), "")
        yield f"The heights and volumes of {peaks} were measured{program} {how}".rstrip()
        if "rescaled" in facts.get("notes", ()):
            yield "They were corrected for the number of scans and the receiver gain"
        elif "scale" in asked:
            yield "Those of each spectrum were divided by a factor of its own"
        if "drift" in facts.get("notes", ()):
            yield "Drift between the spectra was corrected first"
        if model := asked.get("model"):
            form = _MODELS.get(model, "The {use}s were analysed by the model {model}")
            yield form.format(use=use, model=model, plateau=" + C" * bool(asked.get("plateau")))
        if model == "titration" and "protein" in asked:
            yield "Dissociation constants were fitted for one site, with depletion of the ligand"
        if reference := asked.get("hsqc0"):
            yield (
                f"Concentrations were obtained by extrapolating the {use}s to time zero (HSQC₀; Hu "
                f"et al. 2011), against {reference.rpartition('=')[0] or reference}"
            )
        if reference := asked.get("noe"):
            peak, _, distance = reference.rpartition("=")
            yield (
                f"Distances were calculated from the inverse sixth root of the {use}s, with that "
                f"of {peak or reference} as {distance if peak else 1}, neglecting spin diffusion"
            )

    def merging(self) -> Iterator[str]:
        record = self.record
        yield f"The relaxation data were joined by residue with {self.program}"
        if lock := record.get("b1"):
            yield f"R2 was calculated from R1ρ, R1 and the offset, for a spin lock of {lock:g} Hz"
        if "tau_c" not in record:
            return
        yield (
            f"Correlation times were calculated from R2/R1 at {record['field']:.0f} MHz, for "
            f"rigid, isotropic tumbling, an N-H distance of {BOND * 1e10:g} Å and a ¹⁵N shielding "
            f"anisotropy of {ANISOTROPY * 1e6:g} ppm"
        )
        flexible = f" and amides with an NOE below {noe:g}" if (noe := record.get("noe")) else ""
        yield f"The overall one is their weighted mean, without outliers{flexible}"

    def spin_systems(self) -> Iterator[str]:
        kinds = listed(dict.fromkeys(self.record["experiments"]))
        yield f"The increments of the {kinds} were fitted at the amides with {self.program}"
        yield (
            "Each amide's carbon shifts were estimated from all of these together by Gibbs "
            "sampling, without sequential links"
        )
