"""A small spectrometer for the tests of `modern process`. It shares no code with the readers."""

import itertools
import struct

import nmrglue as ng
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
RATE = 70  # of the direct signals, per second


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
    waves = np.exp(np.outer(2j * np.pi * (table[:, 0] - carrier) * mhz - RATE, time))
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
    fids = acquire(table, modes, loops, **signal)
    return bruker_folder(folder, fids, CHANNELS, modes, grid, points, order, dtype, acqus)


def bruker_folder(folder, fids, channels, modes, grid, points, order, dtype, acqus, procs=None):
    """`procs` has the stored settings of each dimension. BF1 is 3 ppm off, and SF right."""
    (folder / "pdata/1").mkdir(parents=True)
    write_ser(folder, fids * 2**20, dtype)
    for k, (nucleus, mhz, carrier, width) in enumerate(channels[: len(modes) + 1]):
        sfo = mhz * (1 + carrier * 1e-6)
        values = {"NUC1": f"<{nucleus}>", "BF1": mhz * (1 + 3e-6), "SFO1": sfo, "SW": width / sfo}
        if k:
            full = grid[k - 1] * parts_of(modes[k - 1])
            length = full if not points else len(fids) if k == 1 else 1
            values |= {"TD": length, "NusTD": full, "FnMODE": CODES[modes[k - 1]], "SW_h": 2000}
        else:
            values |= {
                "TD": 2 * fids.shape[1],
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
        stored = procs[k] if procs else {}
        write_parameters(folder / f"pdata/1/proc{k + 1 if k else ''}s", SF=mhz, **stored)
    if points:
        write_list(folder / "nuslist", points)
    return folder


def write_list(path, points, heading=""):
    path.write_text(heading + "".join(" ".join(map(str, p)) + " \n" for p in points))


def write_fid(path, fids):
    """Varian's receiver records the conjugate."""
    values = np.ascontiguousarray(fids.conj()).view(float).astype(">f4")
    size = values[0].nbytes
    head = struct.pack(">6i2Hi", len(fids), 1, values.shape[1], 4, size, size + 28, 0, 0xC9, 1)
    path.write_bytes(head + b"".join(bytes(28) + row.tobytes() for row in values))


def varian(folder, table, grid, points=None):
    """A 2D States experiment."""
    listed = points or [[n] for n in range(grid)]
    fids = acquire(table, ["states"], grouped(["states"], listed, [0]), filtered=False)
    fids[1::2] *= -1
    return varian_folder(folder, fids, CHANNELS[:2], [grid], points, f1coef='"1 0 0 0 0 0 -1 0"')


def varian_folder(folder, fids, channels, grid, points, **values):
    folder.mkdir()
    write_fid(folder / "fid", fids)
    suffixes = ["", "2"][: len(grid)]
    values |= {"SPARSE": '"y"' if points else '"n"', "axis": '"pd2"'}
    values["array"] = '"' + ",".join(f"phase{k}" for k in suffixes[::-1]) + '"'
    for k, size in zip(suffixes, grid, strict=True):
        count = size if not points else 1 if k else len(points)
        values |= {f"ni{k}": count, f"ni{k}max": size, f"phase{k}": "1 2"}
    names = zip(("sfrq", "dfrq", "dfrq2"), ("tn", "dn", "dn2"), ("", "1", "2"), strict=True)
    for (nucleus, mhz, carrier, width), (name, label, k) in zip(channels, names, strict=False):
        values |= {name: mhz * (1 + carrier * 1e-6), f"reffrq{k}": mhz, f"sw{k}": width}
        values |= {f"rfl{k}": width / 2 - carrier * mhz, f"rfp{k}": 0}
        values[label] = f'"{nucleus[-1]}{nucleus[:-1]}"'
    (folder / "procpar").write_text(
        "".join(
            f"{name} 1 1 1e+09 -1e+09 0 2 1 0 1 64\n{1 + name.startswith('phase')} {value} \n0 \n"
            for name, value in values.items()
        )
    )
    if points:
        write_list(folder / "sampling.sch", points, "# made here\n")
    return folder


def jeol(path, table, grid, points=None):
    """A 2D States experiment of 32 increments."""
    listed = points or [[n] for n in range(grid)]
    fids = acquire(table, ["states"], grouped(["states"], listed, [0]), filtered=False)
    fids[1::2] *= -1
    return jeol_file(path, fids, CHANNELS, points)


def jeol_file(path, fids, channels, points, kilo=False):
    """In tiles of 32 x 32."""
    first, second = fids[0::2], fids[1::2]
    count, length = first.shape
    sections = np.array([first.real, -first.imag, second.real, -second.imag])
    sections = np.pad(sections, [(0, 0), (0, -count % 32), (0, 0)])
    tiles = sections.reshape(4, -1, 32, length // 32, 32).swapaxes(2, 3).astype("<f8")
    head = bytearray(1360)
    head[:15] = b"JEOL.NMR" + bytes([1, 1, 0, 2, 2, 0xC0, 2])
    head[24:26], head[32:36], head[172] = (3, 3), (1, 28, 1, 28), 3 * bool(points)
    struct.pack_into(">2I", head, 176, length, sections.shape[1])
    struct.pack_into(">2I", head, 240, length - 1, count - 1)
    records = b""
    for k, (nucleus, mhz, carrier, width) in enumerate(channels[:2]):
        struct.pack_into(">d", head, 1064 + 8 * k, mhz)
        struct.pack_into(">d", head, 1128 + 8 * k, carrier * mhz / width)
        unit, value = (0xF1, width / 1000) if kilo else (1, width)
        records += struct.pack("<6xB9xd8xi28s", unit, value, 2, b"%c_SWEEP" % b"XY"[k])
        records += struct.pack("<16x16si28s", nucleus.encode(), 0, b"%c_DOMAIN" % b"XY"[k])
    times = (np.array(points or range(count)) / channels[1][3]).astype(">f8").tobytes()
    for at, value in ((1212, 1360), (1224, 1632), (1284, 1632 + len(times))):
        struct.pack_into(">I", head, at, value)
    path.write_bytes(head + struct.pack("<4I", 64, 0, 3, 272) + records + times + tiles.tobytes())
    return path


def pipe_file(path, fids, channels, shape=None, **words):
    """Time-domain data with complex indirect dimensions, written by nmrglue."""
    data = fids.reshape(*(shape or [-1]), fids.shape[1]).astype("c8")
    udic = ng.fileiobase.create_blank_udic(data.ndim)
    for k, (label, mhz, carrier, width) in zip(range(data.ndim)[::-1], channels, strict=False):
        udic[k] |= {"size": data.shape[k], "obs": mhz, "car": carrier * mhz, "sw": width}
        udic[k]["label"] = label
    header = ng.pipe.create_dic(udic) | words | ({"FDPIPEFLAG": 1.0} if data.ndim > 2 else {})
    ng.pipe.write(str(path), header, data)
    return path


def assert_peaks(result, table, magnitude=False, tolerance=0.12):
    """The tallest peaks lie at the true shifts, with the true signs and proportions."""
    found = result.peaks()
    assert len(found) >= len(table)
    ppm, heights = found.ppm[: len(table), ::-1], found.heights[: len(table)]
    steps = np.array(
        [a.width / a.size / a.frequency for a in result.spectrum.planes()[0].axes[::-1]]
    )
    distances = np.abs((ppm - table[:, None, :-1]) / steps).max(-1)
    assert distances.min(1).max() < 0.3, "a peak is misplaced by this many points"
    ratios = heights[distances.argmin(1)] / (np.abs(table[:, -1]) if magnitude else table[:, -1])
    assert ratios.min() > 0
    assert np.abs(ratios / np.median(ratios) - 1).max() < tolerance
