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
BONDED = [144.2, 129.7, 114.3, 115.7, 60.3, 55.3, 14.3]  # to each of PROTONS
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
        ppm, hertz, areas, widths = np.array(self.lines, float).T
        rates = 2j * np.pi * ((ppm + self.error - self.carrier) * self.mhz + hertz) - np.pi * widths
        blocks = areas * np.exp(np.outer(time[::128] - late, rates))  # exp(a + b), far quicker
        fid = (blocks @ np.exp(np.outer(rates, time[:128]))).ravel()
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
        """The r.m.s. error in degrees at its lines, weighted by their areas."""
        shifts = np.array([line[0] for line in self.lines]) + self.error
        places = 0.5 - (shifts - self.carrier) * self.mhz / self.width
        errors = recipe["x"]["p0"] - self.p0 + (recipe["x"]["p1"] - self.p1) * places
        areas = np.abs([line[2] for line in self.lines])
        return math.sqrt(np.average(((errors + 180) % 360 - 180) ** 2, weights=areas))


PROTON = Tube(ESTER + CHLOROFORM + TMS)
CARBON = Tube(ESTER_13C + CDCL3, "13C", mhz=100.6128, carrier=100.0, width=24000.0, noise=0.5)


_SOLVENTS = {  # ¹H and ¹³C, with their couplings to deuterium
    "CDCl3": (multiplet(7.26, 1, width=0.5), CDCL3),
    "DMSO": (multiplet(2.50, 1, [1.9] * 2, 0.9, 1), multiplet(39.52, 6, [21.0] * 3, 2, 1)),
    "MeOD": (multiplet(3.31, 1, [1.6] * 2, 0.6, 1), multiplet(49.00, 6, [21.4] * 3, 2, 1)),
    "C6D6": (multiplet(7.16, 1, width=1.2), multiplet(128.06, 6, [24.3], 2, 1)),
}


def random_tube(seed, nucleus="1H"):
    """A random small molecule, with impurities, broad lines, and the spectrometer's flaws."""
    rng = np.random.default_rng(seed)
    solvent, count = rng.choice(list(_SOLVENTS)), int(rng.integers(3, 30))
    mhz, is_proton = rng.choice([300.13, 400.13, 600.13]), nucleus == "1H"
    amount, lines = 10 ** rng.uniform(-1.3, 0.5), []
    if is_proton:
        width = rng.uniform(0.5, 1.6)
        for k in range(count + 12):
            ppm = rng.choice([rng.uniform(0.8, 2.6), rng.uniform(2.6, 5.8), rng.uniform(6.5, 8.4)])
            protons = rng.choice([1, 1, 2, 3]) if k < count else 10 ** rng.uniform(-2.5, -1)
            lines += multiplet(ppm, protons, rng.uniform(1.5, 14, rng.integers(4)), width)
            if protons == 3:  # ¹³C satellites
                lines += multiplet(ppm, 0.033, [130], width)
        for _ in range(rng.integers(3)):
            lines += multiplet(rng.uniform(1.4, 11), 1, width=10 ** rng.uniform(0.5, 2))
        lines += multiplet(0, rng.uniform(0.1, 2), width=0.5) * (rng.random() < 0.5)
        lines += multiplet(0.07, rng.uniform(0.02, 0.5)) * (rng.random() < 0.4)  # grease
        noise, axis = 10 ** rng.uniform(-3.3, -0.7), {"mhz": mhz, "width": 16 * mhz}
    else:
        lines += [(rng.uniform(10, 205), 0, rng.uniform(0.2, 1), 2) for _ in range(count)]
        noise, amount, mhz = 10 ** rng.uniform(-0.7, 0.3), 10 * amount, mhz * 0.2514502
        axis = {"mhz": mhz, "width": 240 * mhz, "carrier": 100.0}
    lines += [(p, hz, amount * a, w) for p, hz, a, w in _SOLVENTS[solvent][not is_proton]]
    if rng.random() < 0.4:  # poor shims give every line a shoulder
        shoulder = rng.uniform(-2, 2) / (1 if is_proton else 4)
        lines += [(p, hz + shoulder, 0.25 * a, w + 1) for p, hz, a, w in lines]
    return Tube(
        lines, nucleus, str(solvent), **axis, noise=noise, seed=seed,
        p0=rng.uniform(-180, 180), p1=rng.normal(0, rng.choice([10, 40, 120])),
        error=rng.normal(0, 0.015 if is_proton else 0.15), roll=rng.choice([0, 0.02, 0.2]),
    )  # fmt: skip


def hsqc(folder, proton, carbon, grid=64, points=None, procs=None):
    """The ester's HSQC, recorded with the frequencies and errors of these two 1D experiments."""
    listed = points or [[n] for n in range(grid)]
    times = np.repeat(listed, 2, 1).ravel() / (width := 160 * carbon.mhz)
    fids = np.random.default_rng(proton.seed).normal(0, 0.02, (len(times), 1024)).view(complex)
    for (h, count, _), c in zip(PROTONS, BONDED, strict=True):
        angle = 2 * np.pi * (c + carbon.error - 80) * carbon.mhz * times
        signal = proton.but(lines=[(h, 0, count, 15)], points=512, noise=0, p1=0).fid(True)
        fids += np.outer(np.cos(angle - np.arange(len(times)) % 2 * np.pi / 2), signal)
    proton.but(points=512).bruker(folder, procs and procs[0], PARMODE=1, PULPROG="<hsqcph>")
    (folder / "fid").unlink()
    spectrometer.write_ser(folder, fids * 2**20)
    sfo = carbon.mhz * (1 + 80e-6)
    values = {"NUC1": "<13C>", "BF1": carbon.mhz, "SFO1": sfo, "SW": width / sfo, "FnMODE": 4}
    spectrometer.write_parameters(folder / "acqu2s", TD=len(times), NusTD=2 * grid, **values)
    stored = {"SF": carbon.mhz} | (procs[1] if procs else {})
    spectrometer.write_parameters(folder / "pdata/1/proc2s", **stored)
    if points:
        spectrometer.write_list(folder / "nuslist", points)
    return folder
