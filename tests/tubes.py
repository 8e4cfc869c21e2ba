"""Samples in solution, and their 1D experiments as each vendor stores them. No code is shared."""

import math
import struct
from dataclasses import dataclass, replace

import numpy as np
import spectrometer
from scipy.signal import fftconvolve, firwin

DELAY = 48.25  # points, of the digital filter


def multiplet(ppm, nuclei, couplings=(), width=0.8, spin=0.5):
    """Rows of (ppm, Hz from there, area, FWHM in Hz), for first-order couplings."""
    offsets = np.zeros(1)
    for j in couplings:
        offsets = np.add.outer(offsets, j * np.arange(-spin, spin + 1)).ravel()
    return [(ppm, hertz, nuclei / len(offsets), width) for hertz in offsets]


# Ethyl 4-methoxycinnamate, roughly: (ppm, protons, couplings)
PROTONS = [
    *[(7.64, 1, [16.0]), (7.47, 2, [8.7]), (6.90, 2, [8.7]), (6.31, 1, [16.0])],
    *[(4.25, 2, [7.1] * 3), (3.83, 3, []), (1.33, 3, [7.1] * 2)],
]
CARBONS = [167.3, 161.3, 144.2, 129.7, 127.2, 115.7, 114.3, 60.3, 55.3, 14.3]
ESTER = [line for row in PROTONS for line in multiplet(*row)]
ESTER_13C = [(ppm, 0, 1.0, 1.5) for ppm in CARBONS]
TMS, CHLOROFORM = multiplet(0, 0.3, width=0.5), multiplet(7.26, 0.1, width=0.5)
CDCL3 = multiplet(77.16, 6, [32.0], 1.5, spin=1)


@dataclass(frozen=True)
class Tube:
    """A 1D experiment. The spectrometer's own scale shows every line `error` ppm too high."""

    lines: list
    nucleus: str = "1H"
    solvent: str = "CDCl3"
    mhz: float = 400.13  # at 0 ppm on the spectrometer's own scale
    carrier: float = 6.0
    width: float = 6400.0
    points: int = 16384
    p0: float = 70.0  # the correction that it needs
    p1: float = -25.0
    error: float = 0.0
    noise: float = 2e-3
    roll: float = 0.0  # spoils the first points
    seed: int = 0

    def but(self, **changes):
        return replace(self, **changes)

    def fid(self, filtered=False):
        """Sampling starts late by p1 / 360 dwells, and the receiver has a phase."""
        fine = 4 if filtered else 1
        late = self.p1 / 360 / self.width
        time = np.arange(fine * self.points) / (fine * self.width) + late
        fid = np.zeros(len(time), complex)
        for ppm, hertz, area, width in self.lines:
            offset = (ppm + self.error - self.carrier) * self.mhz + hertz
            fid += area * np.exp((2j * np.pi * offset - np.pi * width) * time)
        fid *= np.exp(-1j * np.radians(self.p0 + self.p1 / 2))
        rng = np.random.default_rng(self.seed)
        fid[: 3 * fine] *= 1 + self.roll * rng.normal(size=3).repeat(fine)
        if filtered:
            fid[0] /= 2
            fid = fftconvolve(fid, firwin(round(8 * DELAY) + 1, 1 / 4))[: len(fid) : 4]
            fid *= np.exp(1j * np.pi * DELAY)  # phases count from the left edge
        return fid + rng.normal(0, self.noise, 2 * self.points).view(complex)

    def bruker(self, folder, procs=None, gain=1, **acqus):
        (folder / "pdata/1").mkdir(parents=True)
        spectrometer.write_ser(folder, self.fid(True)[None] * 2**20 * gain)
        (folder / "ser").rename(folder / "fid")
        values = {"NUC1": f"<{self.nucleus}>", "BF1": self.mhz, "SFO1": self.sfo, "PARMODE": 0}
        values |= {"SW_h": self.width, "TD": 2 * self.points, "GRPDLY": DELAY, "NS": gain}
        values |= {"SOLVENT": f"<{self.solvent}>", "PULPROG": "<zg30>", "TE": 298, "NC": -20}
        values |= {"BYTORDA": 0, "DTYPA": 0, "AQ_mod": 3}
        spectrometer.write_parameters(folder / "acqus", **values | acqus)
        spectrometer.write_parameters(folder / "pdata/1/procs", **{"SF": self.mhz} | (procs or {}))
        return folder

    @property
    def sfo(self):
        return self.mhz * (1 + self.carrier * 1e-6)

    def varian(self, folder, **more):
        folder.mkdir(parents=True)
        spectrometer.write_fid(folder / "fid", self.fid()[None])
        values = {"sfrq": self.sfo, "sw": self.width, "rfp": 0, "seqfil": '"s2pul"'}
        values |= {"rfl": self.width / 2 - self.carrier * self.mhz, "solvent": f'"{self.solvent}"'}
        values |= {"tn": f'"{self.nucleus[-1]}{self.nucleus[:-1]}"'} | more
        (folder / "procpar").write_text(
            "".join(f"{k} 1 1 1e+09 -1e+09 0 2 1 0 1 64\n1 {v} \n0 \n" for k, v in values.items())
        )
        return folder

    def jeol(self, path):
        head = bytearray(1360)
        head[:15] = b"JEOL.NMR" + bytes([1, 1, 0, 2, 1, 0x80, 1])
        head[24], head[32:34] = 3, (1, 28)
        struct.pack_into(">I", head, 176, self.points)
        struct.pack_into(">I", head, 240, self.points - 1)
        struct.pack_into(">d", head, 1064, self.mhz)
        struct.pack_into(">d", head, 1128, self.carrier * self.mhz / self.width)
        records = struct.pack("<6xB9xd8xi28s", 1, self.width, 2, b"X_SWEEP")
        for name, text in ((b"X_DOMAIN", self.nucleus), (b"solvent", self.solvent)):
            records += struct.pack("<16x16si28s", text.encode(), 0, name)
        struct.pack_into(">I", head, 1212, 1360)
        struct.pack_into(">I", head, 1284, 1376 + len(records))
        fid = self.fid()
        sections = np.array([fid.real, -fid.imag], "<f8").tobytes()
        path.write_bytes(head + struct.pack("<4I", 64, 0, 2, 208) + records + sections)
        return path

    def spinsolve(self, folder):
        folder.mkdir(parents=True)
        times = (np.arange(self.points) / self.width).astype("<f4")
        head = b"SORPATAD1.1V" + struct.pack("<5I", 504, self.points, 1, 1, 1)
        data = self.fid().conj().astype("<c8")
        (folder / "data.1d").write_bytes(head + times.tobytes() + data.tobytes())
        values = {"b1Freq": self.mhz, "bandwidth": self.width / 1e3, "nrPnts": self.points}
        values |= {"lowestFrequency": self.carrier * self.mhz - self.width / 2}
        values |= {"rxChannel": f'"{self.nucleus}"', "Solvent": f'"{self.solvent}"'}
        (folder / "acqu.par").write_text("".join(f"{k} = {v}\r\n" for k, v in values.items()))
        return folder

    def pipe(self, path):
        import nmrglue as ng

        udic = ng.fileiobase.create_blank_udic(1)
        udic[0] |= {"size": self.points, "obs": self.mhz, "car": self.carrier * self.mhz}
        udic[0] |= {"sw": self.width, "label": self.nucleus}
        ng.pipe.write(str(path), ng.pipe.create_dic(udic), self.fid().astype("c8"))
        return path

    def phase_error(self, recipe):
        """The largest error in degrees at any of its lines."""
        shifts = np.array([line[0] for line in self.lines]) + self.error
        places = 0.5 - (shifts - self.carrier) * self.mhz / self.width
        errors = recipe["x"]["p0"] - self.p0 + (recipe["x"]["p1"] - self.p1) * places
        return math.degrees(np.abs(np.angle(np.exp(1j * np.radians(errors)))).max())


PROTON = Tube(ESTER + CHLOROFORM + TMS)
CARBON = Tube(ESTER_13C + CDCL3, "13C", mhz=100.6128, carrier=100.0, width=24000.0, noise=0.5)
