"""Bruker folders whose every height, volume, rate and distance is known. It imports no MoDern.

Each has the flaws of everyday data: a phase error, a baseline from spoilt first points, water that
differs from FID to FID, and a list that is slightly off. A series also drifts.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

_MHZ = {"1H": 600.0, "13C": 150.87, "15N": 60.8}
_SCALE = 1000.0  # counts for a signal of 1


class Dimension(NamedTuple):
    nucleus: str
    points: int
    width: float  # ppm
    carrier: float
    span: tuple[float, float]  # of the peaks
    hertz: float  # the usual FWHM
    delay: float = 0.0

    @property
    def ppm_width(self) -> float:
        """About the FWHM in the spectrum."""
        return np.hypot(self.hertz / _MHZ[self.nucleus], 1.2 * self.width / self.points)


@dataclass
class Sample:
    """Peaks, of which those with a name are listed. Dimensions start with the direct one."""

    dimensions: list[Dimension]
    rng: np.random.Generator
    density: float
    noise: float
    delays: tuple[float, ...] = (0.0,)
    water: float = 0.0
    drift: float = 0.3  # line widths, from the first plane to the last
    peaks: list[dict] = field(default_factory=list)

    def place(self, clear: float = 2.5) -> np.ndarray:
        """Draw a position that lies `clear` line widths from all peaks so far."""
        unit = [d.ppm_width for d in self.dimensions]
        while True:
            ppm = np.array([self.rng.uniform(*d.span) for d in self.dimensions])
            if all(np.linalg.norm((ppm - p["ppm"]) / unit) > clear for p in self.peaks):
                return ppm

    def add(self, kind: str, ppm: np.ndarray, amplitude: float, **more: object) -> dict:
        count, wide = len(self.dimensions), self.rng.lognormal(0, 0.15)
        hertz = [d.hertz * wide * self.rng.lognormal(0, 0.08) for d in self.dimensions]
        peak = {"kind": kind, "name": f"{kind}{len(self.peaks)}", "ppm": ppm, "size": amplitude}
        peak |= {"hertz": np.array(hertz) * (3 if kind == "broad" else 1)}
        peak |= {"couplings": [[]] * count, "rate": 12 * self.rng.lognormal(0, 0.25)}
        self.peaks.append(peak | more)
        return self.peaks[-1]

    def envelopes(self, k: int, steps: np.ndarray) -> np.ndarray:
        """Return the decay of each line along dimension k: (steps, peaks)."""
        d = self.dimensions[k]
        time = (steps + d.delay) / (d.width * _MHZ[d.nucleus])
        each = (
            np.exp(-np.pi * p["hertz"][k] * time)
            * np.cos(np.pi * np.outer(p["couplings"][k], time)).prod(0)
            for p in self.peaks
        )
        return np.stack(list(each), 1)

    def _waves(self, k: int, steps: np.ndarray, drift: float) -> np.ndarray:
        d, ppm = self.dimensions[k], np.array([p["ppm"][k] for p in self.peaks])
        cycles = (ppm + drift * d.ppm_width - d.carrier) / d.width
        return self.envelopes(k, steps) * np.exp(2j * np.pi * np.outer(steps + d.delay, cycles))

    def amplitudes(self, delay: float) -> np.ndarray:
        return np.array([p["size"] * np.exp(-delay * p["rate"]) for p in self.peaks])

    def truth(self, sizes: list[int]) -> dict[str, np.ndarray]:
        """Return each peak's values in a first plane of these sizes, under cos² windows."""
        heights = volumes = _SCALE * self.amplitudes(self.delays[0])
        for k, (d, size) in enumerate(zip(self.dimensions, sizes, strict=True)):
            window = np.sin(np.pi * np.linspace(0.5, 0.98, d.points)) ** 2
            window[0] *= 0.5 + d.delay
            folds = np.rint([(p["ppm"][k] - d.carrier) / d.width for p in self.peaks])
            sign = np.cos(2 * np.pi * d.delay * folds)
            heights = heights * sign * (window @ self.envelopes(k, np.arange(d.points)))
            volumes = volumes * sign * size / 2
        others = ("rate", "distance", "concentration")
        found = {key: np.array([p.get(key, np.nan) for p in self.peaks]) for key in others}
        return found | {"height": heights, "volume": volumes}

    def write(self, folder: Path) -> list[str]:
        """Write a folder for each plane, and the list peaks.csv. Returns the folders' names."""
        rng, (direct, *indirect) = self.rng, self.dimensions
        grid = np.indices([d.points for d in indirect]).reshape(len(indirect), -1).T
        lateness = (grid / [d.points for d in indirect]).sum(1)
        rank = rng.exponential(size=len(grid)) * np.exp(2 * lateness) * (lateness > 0)
        points = grid[np.sort(np.argsort(rank)[: round(self.density * len(grid))])]
        drifts = np.outer(
            np.linspace(0, 1, len(self.delays)), self.drift * rng.uniform(0.7, 1.3, 4)
        )
        turn, spoilt = np.exp(1j * rng.uniform(0, 6.28)), [1.25, 1 - 0.1j]
        for n, (delay, drift) in enumerate(zip(self.delays, drifts, strict=True)):
            scans, rows = 8 * (1 + n // 3), np.tile(self.amplitudes(delay), (len(points), 1, 1))
            for k in range(1, len(self.dimensions)):
                wave = self._waves(k, points[:, k - 1], drift[k])
                parts = np.stack([wave.real, wave.imag], 1)
                rows = (parts[:, :, None] * rows[:, None]).reshape(len(points), -1, len(self.peaks))
            fids = (
                rows.reshape(-1, len(self.peaks))
                @ self._waves(0, np.arange(direct.points), drift[0]).T
            )
            fids[:, :2] *= spoilt
            water = self.water * rng.normal(size=(len(fids), 2)).view(complex)
            fids += water * np.exp(-np.arange(direct.points) / (0.7 * direct.points))
            noise = rng.normal(size=(len(fids), 2 * direct.points)) * self.noise
            fids = (fids * turn * scans / 8).view(float) + noise * np.sqrt(scans / 8)
            self._write_plane(folder / str(n), fids, points, scans)
        self._write_list(folder / "peaks.csv")
        return [str(n) for n in range(len(self.delays))]

    def _write_plane(self, folder: Path, fids: np.ndarray, points: np.ndarray, scans: int) -> None:
        (folder / "pdata/1").mkdir(parents=True)
        np.rint(_SCALE * fids).astype("<i4").tofile(folder / "ser")
        np.savetxt(folder / "nuslist", points, "%d")
        for k, d in enumerate(self.dimensions):
            mhz, number = _MHZ[d.nucleus], str(k + 1) * bool(k)
            centre = mhz * (1 + 1e-6 * d.carrier)
            values = {"NUC1": f"<{d.nucleus}>", "BF1": mhz, "SFO1": centre, "O1": d.carrier * mhz}
            values |= {"SW": d.width * mhz / centre, "SW_h": d.width * mhz}
            if k:
                values |= {"FnMODE": 4, "NusTD": 2 * d.points, "TD": len(fids) if k == 1 else 1}
            else:
                values |= {"TD": 2 * d.points, "PARMODE": len(self.dimensions) - 1, "FnTYPE": 2}
                values |= {"AQ_mod": 3, "AQSEQ": 0, "BYTORDA": 0, "DTYPA": 0, "NC": 0, "RG": 64}
                values |= {"GRPDLY": 0, "DSPFVS": 20, "DECIM": 1, "NS": scans}
            for name, table in (
                (f"acqu{number}s", values),
                (f"pdata/1/proc{number}s", {"SF": mhz}),
            ):
                lines = "".join(f"##${key}= {value}\n" for key, value in table.items())
                (folder / name).write_text(f"##TITLE= Parameter file\n{lines}##END=\n")

    def _write_list(self, path: Path) -> None:
        unit = np.array([d.ppm_width for d in self.dimensions])
        offset = self.rng.normal(0, 0.3, len(unit))
        shifts = ",".join(f"{name}_ppm" for name in "xyz"[: len(unit)])
        lines = [f"name,compound,protons,{shifts}"]
        for peak in (peak for peak in self.peaks if peak["name"]):
            ppm = peak["ppm"] + unit * (offset + self.rng.normal(0, 0.07, len(unit)))
            named = peak["name"], peak.get("compound", ""), peak.get("protons", 1)
            lines.append(",".join(map(str, (*named, *ppm.round(4)))))
        path.write_text("\n".join(lines) + "\n")


_AMIDE = Dimension("1H", 512, 13.0, 4.7, (6.6, 10.0), 20.0)
_NITROGEN = Dimension("15N", 96, 32.0, 118.0, (106.0, 130.0), 10.0, 0.5)
_SHORT = _NITROGEN._replace(points=32, delay=0.0)


def _protein(sample: Sample, count: int, weak: float) -> Sample:
    """Add `count` peaks of each kind, with a few that are not listed."""
    rng, unit = sample.rng, np.array([d.ppm_width for d in sample.dimensions])
    for _ in range(count):
        sizes = {"usual": 1.0, "weak": weak, "broad": 2.0, "negative": -0.7, "overlapped": 1.0}
        for kind, size in (*sizes.items(), ("usual", 1.0), ("weak", weak)):
            peak = sample.add(kind, sample.place(), size * rng.lognormal(0, 0.2))
            peak["couplings"] = [[rng.uniform(3, 9)], *peak["couplings"][1:]]
        way = rng.normal(size=len(unit))
        beside = sample.peaks[-3]["ppm"] + unit * way / np.linalg.norm(way) * rng.uniform(0.7, 1.3)
        sample.add("overlapped", beside, rng.lognormal(0, 0.4))
    for k in range(count):
        peak = sample.add("folded", sample.place(), rng.lognormal(0, 0.2))
        if k % 2:
            peak["name"] = ""
        elif abs(offset := peak["ppm"][1] - sample.dimensions[1].carrier) > 0:
            peak["ppm"] = (
                peak["ppm"] - np.eye(len(unit))[1] * np.sign(offset) * sample.dimensions[1].width
            )
    return sample


def hsqc(rng: np.random.Generator) -> Sample:
    """One spectrum, 33% sampled."""
    return _protein(Sample([_AMIDE, _NITROGEN], rng, 1 / 3, 0.45, water=100.0), 12, 0.16)


def relaxation(rng: np.random.Generator, count: int = 12) -> Sample:
    """Five delays, of which the last two have twice the scans."""
    delays = 0.008, 0.064, 0.032, 0.128, 0.096
    return _protein(Sample([_AMIDE, _NITROGEN], rng, 1 / 3, 0.3, delays, 100.0), count, 0.16)


def hnco(rng: np.random.Generator) -> Sample:
    """A 3D series of three delays, 15% sampled."""
    carbon = Dimension("13C", 32, 14.0, 176.0, (171.0, 181.0), 12.0, 0.5)
    return _protein(Sample([_AMIDE, carbon, _SHORT], rng, 0.15, 0.6, (0.008, 0.04, 0.08)), 10, 0.16)


def _add_noes(sample: Sample, diagonal: np.ndarray, sign: int, couplings: list) -> None:
    """Add a diagonal peak, which is not listed, and cross peaks along y: one of them near it."""
    rng, y = sample.rng, sample.dimensions[1]
    sample.add("diagonal", diagonal, 40.0, name="", couplings=couplings)
    taken = [diagonal[1]]
    for kind, (low, high) in {
        "near-diagonal": (2.2, 3.0),
        "usual": (2, 3),
        "weak": (3.4, 3.8),
    }.items():
        ppm, distance = diagonal.copy(), rng.uniform(low, high)
        ppm[1] += rng.choice([-1, 1]) * rng.uniform(2, 4) * y.ppm_width
        while kind != "near-diagonal" and min(abs(ppm[1] - np.array(taken))) < 6 * y.ppm_width:
            ppm[1] = rng.uniform(y.carrier - 0.4 * y.width, y.carrier + 0.4 * y.width)
        taken.append(ppm[1])
        if len(sample.peaks) == 2:
            kind, distance = "reference", 1.78
        size = sign * 6 * (1.78 / distance) ** 6
        peak = sample.add(kind, ppm, size, distance=distance, couplings=couplings)
        peak["name"] = "reference" if kind == "reference" else peak["name"]


def noesy(rng: np.random.Generator) -> Sample:
    """A small molecule's NOESY, with multiplets and negative cross peaks, 30% sampled."""
    proton = Dimension("1H", 1024, 9.0, 4.5, (1.0, 8.0), 3.0)
    sample = Sample([proton, proton._replace(points=192)], rng, 0.3, 0.25)
    for shift in np.linspace(1, 8, 20) + rng.uniform(-0.1, 0.1, 20):
        couplings = list(rng.uniform(3, 12, rng.integers(0, 3)))
        _add_noes(sample, np.array([shift, shift]), -1, [couplings, couplings])
    return sample


def noesy_3d(rng: np.random.Generator) -> Sample:
    """A NOESY-HSQC, 20% sampled."""
    proton = Dimension("1H", 64, 12.0, 5.5, (6.6, 10.0), 25.0)
    sample = Sample([_AMIDE, proton, _SHORT._replace(points=24)], rng, 0.2, 0.3)
    for _ in range(20):
        while True:
            x, _, z = sample.place(0)
            unit = np.array([sample.dimensions[k].ppm_width for k in (0, 2)])
            if all(np.linalg.norm(([x, z] - p["ppm"][::2]) / unit) > 2 for p in sample.peaks):
                break
        _add_noes(sample, np.array([x, x, z]), 1, [[]] * 3)
    return sample


def mixture(rng: np.random.Generator) -> Sample:
    """HSQC1 to HSQC3 of compounds with resolved multiplets, 25% sampled."""
    proton = Dimension("1H", 1024, 6.0, 3.0, (0.8, 5.2), 3.0)
    carbon = Dimension("13C", 128, 100.0, 55.0, (15.0, 95.0), 8.0)
    sample = Sample([proton, carbon], rng, 0.25, 0.25, (1.0, 2.0, 3.0))
    for k in range(12):
        amount = rng.lognormal(0, 0.6) if k else 1.0
        for protons in (1, 2):
            known = {"compound": f"c{k}", "protons": protons, "concentration": amount}
            known |= {"couplings": [list(rng.uniform(3, 11, rng.integers(0, 4))), []]}
            kind = "multiplet" if k else "reference"
            sample.add(kind, sample.place(8), amount * protons, rate=rng.uniform(0.6, 0.9), **known)
    return sample
