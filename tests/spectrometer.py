"""A small spectrometer for the tests of `modern process`. It shares no code with the readers."""

import itertools
import struct

import numpy as np
from scipy.signal import firwin

# nucleus, MHz at 0 ppm, carrier in ppm, width in Hz
CHANNELS = [
    ("1H", 600.0, 8.0, 3000.0),
    ("15N", 60.8, 118.0, 2000.0),
    ("13C", 150.9, 175.0, 2400.0),
    ("13C", 150.9, 40.0, 4000.0),
]
CODES = {"qf": 1, "tppi": 3, "states": 4, "states-tppi": 5, "echo-antiecho": 6}
POINTS = 128


def peaks(dimensions, count=8, seed=0):
    """Rows of (x ppm, y ppm, …, amplitude), well apart in x. The third is negative."""
    rng = np.random.default_rng(seed)
    places = [rng.permutation(np.linspace(-0.36, 0.39, count)) for _ in range(dimensions)]
    shifts = [c[2] + p * c[3] / c[1] for c, p in zip(CHANNELS, places, strict=False)]
    amplitudes = np.linspace(1, 0.4, count) * np.where(np.arange(count) == 2, -1, 1)
    return np.column_stack([*shifts, amplitudes])


def modulation(mode, shifts, k, increment, part, delay=0.0, phase=0.0):
    """What a pulse program's evolution time does to each peak."""
    _, mhz, carrier, width = CHANNELS[k + 1]
    time = (increment / (2 if mode == "tppi" else 1) + delay) / width
    angle = 2 * np.pi * (shifts - carrier) * mhz * time + np.radians(phase)
    decay = np.exp(-40 * time)
    if mode in ("echo-antiecho", "qf"):
        return decay * np.exp(1j * angle * (1 if part else -1))
    steps = {"states": part, "states-tppi": part + 2 * increment, "tppi": increment}[mode]
    return decay * np.cos(angle - steps * np.pi / 2)


def direct_signals(table, phase=50.0, filtered=True):
    """One FID for each peak; `filtered`, through a real FIR filter with a delay of 12.25 points."""
    _, mhz, carrier, width = CHANNELS[0]
    time = np.arange(8 * POINTS) / (8 * width)
    waves = np.exp(np.outer(2j * np.pi * (table[:, 0] - carrier) * mhz - 70, time))
    waves *= np.exp(1j * np.radians(phase))
    if not filtered:
        return waves[:, ::8]
    waves[:, 0] /= 2
    taps = firwin(197, 1 / 8)
    return np.array([np.convolve(wave, taps)[: 8 * POINTS : 8] for wave in waves])


def acquire(table, modes, loops, delay=0.0, phase=0.0, filtered=True, noise=0.01):
    """The FIDs for a list of ((increment, part) for each dimension)."""
    weights = np.tile(table[:, -1], (len(loops), 1)).astype(complex)
    for row, steps in zip(weights, loops, strict=True):
        for k, (mode, step) in enumerate(zip(modes, steps, strict=True)):
            row *= modulation(mode, table[:, k + 1], k, *step, delay, phase)
    fids = weights @ direct_signals(table, filtered=filtered)
    return fids + np.random.default_rng(1).normal(0, noise, (len(fids), 2 * POINTS)).view(complex)


def parts_of(mode):
    return 1 if mode in ("qf", "tppi") else 2


def nested(modes, grid, order):
    """Uniform loops; `order` lists the dimensions from the fastest."""
    each = [list(np.ndindex(n, parts_of(mode))) for n, mode in zip(grid, modes, strict=True)]
    loops = itertools.product(*(each[k] for k in order[::-1]))
    return [[steps[order[::-1].index(k)] for k in range(len(grid))] for steps in loops]


def grouped(modes, points, order):
    """NUS loops: all the FIDs of one increment together."""
    parts = [[p for _, p in steps] for steps in nested(modes, [1] * len(modes), order)]
    return [list(zip(point, part, strict=True)) for point in points for part in parts]


def random_points(grid, count, seed=0):
    rng = np.random.default_rng(seed)
    cells = np.append(0, 1 + rng.permutation(np.prod(grid) - 2)[: count - 2])
    cells = np.append(cells, np.prod(grid) - 1)
    return np.stack(np.unravel_index(cells, grid), 1).tolist()


def write_parameters(path, **values):
    lines = ["##TITLE= Parameter file", "##$D= (0..3)", "1 2", "3 4", "$$ Müller"]
    lines += [f"##${name}= {value}" for name, value in values.items()]
    path.write_text("\n".join([*lines, "##END=", ""]), "utf-8")


def write_ser(folder, fids, dtype="<i4"):
    per_block = 1024 // np.dtype(dtype).itemsize
    values = np.ascontiguousarray(fids).view(float)
    np.pad(values, [(0, 0), (0, -values.shape[1] % per_block)]).round().astype(dtype).tofile(
        folder / "ser"
    )


def bruker(folder, table, modes, grid, points=None, order=None, dtype="<i4", acqus=(), **signal):
    """Write an experiment folder, NUS if `points` are given."""
    order = order or list(range(len(modes)))
    loops = grouped(modes, points, order) if points else nested(modes, grid, order)
    (folder / "pdata/1").mkdir(parents=True)
    write_ser(folder, acquire(table, modes, loops, **signal) * 2**20, dtype)
    for k, (nucleus, mhz, carrier, width) in enumerate(CHANNELS[: len(modes) + 1]):
        sfo = mhz * (1 + carrier * 1e-6)
        values = {"NUC1": f"<{nucleus}>", "BF1": mhz * (1 + 3e-6), "SFO1": sfo, "SW": width / sfo}
        if k:
            full = grid[k - 1] * parts_of(modes[k - 1])
            length = full if not points else len(loops) if k == 1 else 1
            values |= {"TD": length, "NusTD": full, "FnMODE": CODES[modes[k - 1]], "SW_h": 2000}
        else:
            values |= {
                "TD": 2 * POINTS,
                "SW_h": width,
                "PARMODE": len(modes),
                "AQSEQ": int(order == [1, 0]),
                "GRPDLY": 12.25,
                "FnTYPE": 2 if points else 0,
                "BYTORDA": int(dtype[0] == ">"),
                "DTYPA": 2 * (dtype[1] == "f"),
                "NC": 0,
                "SOLVENT": "<DMSO>",
            } | dict(acqus)
        write_parameters(folder / f"acqu{k + 1 if k else ''}s", **values)
        write_parameters(folder / f"pdata/1/proc{k + 1 if k else ''}s", SF=mhz)
    if points:
        (folder / "nuslist").write_text("".join(" ".join(map(str, p)) + "\n" for p in points))
    return folder


def write_fid(path, fids):
    """Varian's receiver records the conjugate."""
    values = np.ascontiguousarray(fids.conj()).view(float).astype(">f4")
    size = values[0].nbytes
    head = struct.pack(">6i2Hi", len(fids), 1, values.shape[1], 4, size, size + 28, 0, 0xC9, 1)
    path.write_bytes(head + b"".join(bytes(28) + row.tobytes() for row in values))


def varian(folder, table, grid, points=None):
    """A 2D States experiment."""
    folder.mkdir()
    listed = points or [[n] for n in range(grid)]
    fids = acquire(table, ["states"], grouped(["states"], listed, [0]), filtered=False)
    fids[1::2] *= -1
    write_fid(folder / "fid", fids)
    values = {"ni": len(listed), "nimax": grid, "phase": "1 2", "array": '"phase"', "axis": '"pd"'}
    values |= {"SPARSE": '"y"' if points else '"n"', "tn": '"H1"', "dn": '"N15"'}
    values["f1coef"] = '"1 0 0 0 0 0 -1 0"'
    for (_, mhz, carrier, width), name, k in zip(
        CHANNELS, ("sfrq", "dfrq"), ("", "1"), strict=False
    ):
        values |= {name: mhz * (1 + carrier * 1e-6), f"reffrq{k}": mhz, f"sw{k}": width}
        values |= {f"rfl{k}": width / 2 - carrier * mhz, f"rfp{k}": 0}
    (folder / "procpar").write_text(
        "".join(
            f"{name} 1 1 1e+09 -1e+09 0 2 1 0 1 64\n{1 + (name == 'phase')} {value} \n0 \n"
            for name, value in values.items()
        )
    )
    if points:
        (folder / "sampling.sch").write_text(
            "# made here\n" + "".join(f" {p[0]} \n" for p in points)
        )
    return folder


def jeol(path, table, grid, points=None):
    """A 2D States experiment of 32 increments, in tiles of 32 x 32."""
    listed = points or [[n] for n in range(grid)]
    fids = acquire(table, ["states"], grouped(["states"], listed, [0]), filtered=False)
    cos, sin = fids[0::2], fids[1::2]
    sections = np.array([cos.real, -cos.imag, -sin.real, sin.imag])
    tiles = sections.reshape(4, -1, 32, POINTS // 32, 32).swapaxes(2, 3).astype("<f8")
    head = bytearray(1360)
    head[:15] = b"JEOL.NMR" + bytes([1, 1, 0, 2, 2, 0xC0, 2])
    head[24:26], head[32:36], head[172] = (3, 3), (1, 28, 1, 28), 3 * bool(points)
    struct.pack_into(">2I", head, 176, POINTS, len(listed))
    struct.pack_into(">2I", head, 240, POINTS - 1, len(listed) - 1)
    records = b""
    for k, (_, mhz, carrier, width) in enumerate(CHANNELS[:2]):
        struct.pack_into(">d", head, 1064 + 8 * k, mhz)
        struct.pack_into(">d", head, 1128 + 8 * k, carrier * mhz / width)
        records += struct.pack("<16xd8xi28s", width, 2, b"%c_SWEEP" % b"XY"[k])
    times = (np.array(listed) / CHANNELS[1][3]).astype(">f8").tobytes()
    for at, value in ((1212, 1360), (1224, 1504), (1284, 1504 + len(times))):
        struct.pack_into(">I", head, at, value)
    path.write_bytes(head + struct.pack("<4I", 64, 0, 1, 144) + records + times + tiles.tobytes())
    return path


def assert_peaks(result, table, magnitude=False, tolerance=0.12):
    """The tallest peaks lie at the true shifts, with the true signs and proportions."""
    found = result.peaks()
    assert len(found) >= len(table)
    ppm, heights = found.ppm[: len(table), ::-1], found.heights[: len(table)]
    steps = np.array([a.width / a.size / a.frequency for a in result.spectrum.axes[::-1]])
    distances = np.abs((ppm - table[:, None, :-1]) / steps).max(-1)
    assert distances.min(1).max() < 0.3, "a peak is misplaced by this many points"
    ratios = heights[distances.argmin(1)] / (np.abs(table[:, -1]) if magnitude else table[:, -1])
    assert ratios.min() > 0
    assert np.abs(ratios / np.median(ratios) - 1).max() < tolerance
