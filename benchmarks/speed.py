"""Time and peak memory of whole commands, ours and any other, on the same files and cores.

    python benchmarks/speed.py --cores 1 2
    python benchmarks/speed.py --files nus.ft1 nuslist \\
        --command 'other=other-program {input} {schedule} {output}'

Without --files, the data is simulated at the sizes of the MoDern paper. Commands get an expanded
NMRPipe interferogram and a schedule that counts from 0. Use a machine that is otherwise idle.
"""

from __future__ import annotations

import argparse
import compileall
import shlex
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from commands import MODERN, Cost, Failed, heading, measure, row, simulate, sizes

import modern
import modern_baselines
from modern.engine.workers import Workers
from modern.inference.bayes.model import channels_of, classical_weights, fine_grid, round_weights
from modern.inference.bayes.rows import FineGrid, line_stride
from modern.inference.bayes.sweep import Strip
from modern.inference.bayes.systems import Systems
from modern.inference.checkpoint import find_checkpoint
from modern.inference.kernels import Struct, aligned_zeros, call
from modern.inference.peaks.lines import Peaks, Sampling, Terms
from modern.inference.peaks.priors import Priors
from modern.inference.peaks.search import Search
from modern.inference.peaks.strip import Strip as PeakStrip
from modern.sampling.design import make_schedule

PAPER = [(1146, 170), (732, 60, 60), (879, 90, 44)]
DENSITIES = {1: 0.2, 2: 0.1, 3: 0.02}  # by the number of indirect dimensions


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--methods", nargs="*", default=["bayesnet", "peaknet", "modern", "ist"], metavar="NAME")
    add(
        "--command",
        action="append",
        default=[],
        metavar="NAME=COMMAND",
        help="an outside command, with {input}, {schedule}, {output} and {delay}; may be repeated",
    )
    add("--files", nargs=2, action="append", type=Path, metavar=("INPUT", "SCHEDULE"))
    add("--delay", default="0", help="the first point of --files, in dwells")
    add("--sizes", nargs="*", type=sizes, metavar="COLUMNSxN[xN]", help="of simulated data")
    add("--cores", nargs="+", type=int, default=[1], metavar="N")
    add("--repeats", type=int, default=1, help="the quickest run counts")
    args = parser.parse_args()
    if not all("=" in command.split(" ")[0] for command in args.command):
        parser.error("give --command as NAME=COMMAND")
    return args


def cases(args: argparse.Namespace, folder: Path) -> Iterator[tuple[str, Path, Path, str]]:
    for data, schedule in args.files or []:
        yield f"{data.name}, {schedule.name}", data, schedule, args.delay
    for columns, *grid in ([] if args.files else PAPER) if args.sizes is None else args.sizes:
        density = DENSITIES[len(grid)]
        data, schedule = simulate(folder, columns, tuple(grid), density)
        yield f"{'×'.join(map(str, (columns, *grid)))} at {density:.0%}", data, schedule, "0"


def side_by_side(args: argparse.Namespace, folder: Path) -> None:
    """Speeds are relative to the first outside command, or else to the first method."""
    named = (command.split("=", 1) for command in args.command)
    commands = {name: shlex.split(text) for name, text in named}
    ours = "reconstruct {input} --schedule {schedule} --first-point {delay} -o {output} --method"
    commands |= {name: [*MODERN, *ours.split(), name] for name in args.methods}
    if not commands:
        return
    first, output = next(iter(commands)), folder / "out.ft1"
    ratios = f"Speed over {first}", f"Speed over {args.cores[0]} core(s)"
    heading("Data", "Command", "Cores", "Wall, s", "CPU, s", "Peak, MB", *ratios)
    for label, data, schedule, delay in cases(args, folder):
        costs: dict[tuple[str, int], Cost] = {}
        fields = {"{input}": data, "{schedule}": schedule, "{output}": output, "{delay}": delay}
        runs, failures = [(name, cores) for cores in args.cores for name in commands], {}
        for name, cores in args.repeats * runs:  # in turn, so that a busy spell hits all alike
            words = commands[name]
            for field, value in fields.items():
                words = [word.replace(field, str(value)) for word in words]
            output.unlink(missing_ok=True)
            try:
                cost = measure(words, cores)
                if not output.exists():
                    raise Failed("it wrote no output")
                if (name, cores) not in costs or cost.wall < costs[name, cores].wall:
                    costs[name, cores] = cost
            except Failed as failure:
                failures[name, cores] = f"failed: {failure}"
        for name, cores in runs:
            if (name, cores) in failures:
                row(label, name, cores, failures[name, cores], *[""] * 4)
                continue
            cost = costs[name, cores]
            others = costs.get((first, cores)), costs.get((name, args.cores[0]))
            speeds = (f"{other.wall / cost.wall:.2f}" if other else "" for other in others)
            row(label, name, cores, *cost.cells(), *speeds)


def start_up(cores: int) -> None:
    heading("Start-up", "Wall, s", "CPU, s", "Peak, MB", "Time over NumPy's")
    numpy = measure([sys.executable, "-c", "import numpy"], cores, 7)
    row("import numpy", *numpy.cells(), "1.00")
    for words in ("--help", "reconstruct --help"):
        cost = measure([*MODERN, *words.split()], cores, 7)
        row(f"modern {words}", *cost.cells(), f"{cost.wall / numpy.wall:.2f}")


def quickest(work: Callable[[], object]) -> float:
    times = []
    for _ in range(30):
        began = time.thread_time()
        work()
        times.append(time.thread_time() - began)
    return min(times)


def layer_rate(grid: tuple[int, ...], columns: int) -> float:
    """Useful operations a second: those of the channel mixing, on points that are not padding."""
    rng = np.random.default_rng(0)
    fine = FineGrid(fine_grid(grid), (0.0,) * len(grid))
    stride = line_stride(fine.shape[-1])
    channels = channels_of(find_checkpoint(None, "bayesnet", len(grid)).weights)
    size = fine.size // fine.shape[-1] * channels // 2 * stride
    maps, out = aligned_zeros(columns, size), aligned_zeros(columns, size)
    maps.view(np.int16)[:] = rng.integers(-1000, 1000, (columns, 2 * size))
    rings = Struct(maps, columns, size), Struct(out, columns, size)
    # This is all that a layer reads of the state.
    state = Struct(fine.maps(stride, channels), columns, *[None] * 9, *rings)
    weights = 0.1 * rng.standard_normal((3 * channels, channels), np.float32)
    arguments = state, 0, columns, 0, 2, 1, weights, np.zeros((columns, channels), "f4"), None
    seconds = quickest(lambda: call("stage_layer", *arguments))
    return 2 * weights.size * columns * fine.size / seconds


def solve_rate(points: int, grid: tuple[int, int] = (60, 60), columns: int = 4) -> float:
    """Operations a second in one round's exact solves, counting only the inversions' order³."""
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((columns, points, 4), np.float32)
    fine = FineGrid(fine_grid(grid), (0.0, 0.0))
    systems = Systems(samples, make_schedule(grid, points), fine, np.ones(2))
    rows, y = systems.tables(1, round_weights(classical_weights(1), 0))
    strip = Strip(systems, Workers(1), 0, 1)
    seconds = quickest(lambda: call("stage_solve", strip.state, 0, columns, rows, y, None, None))
    return columns * (4 * points) ** 3 / seconds


def peak_rates(grid: tuple[int, ...], points: int, columns: int = 48) -> tuple[float, float]:
    """Operations a second of PeakNet's search, and of a sweep, counting only its columns' work."""
    rng = np.random.default_rng(0)
    sampling = Sampling(make_schedule(grid, points, "exponential"), (0.0,) * len(grid))
    rows = sampling.rows(rng.standard_normal((columns, points, 2 ** len(grid))))
    strip, search = PeakStrip(rows, sampling, 0, Workers(1)), Search(sampling)
    priors = Priors(sampling, np.ones(len(grid)), np.zeros(len(grid)))
    search.match(priors.envelopes(False), priors.phases(search.frequencies))
    sums, size = 0, 1
    for axis, omega in enumerate(search.frequencies):
        size *= len(omega)
        sums += len(np.unique(sampling.points[:, axis:], axis=0)) * size << (len(grid) - axis)
    searching = 2 * sums * 8 / quickest(lambda: search.maxima(strip, np.arange(8), 5, 0.5))

    terms = priors.typical(rng.uniform(-3, 3, (200, len(grid))) * sampling.sizes, False)
    peaks = Peaks.new(sampling, rng.integers(columns - 25, size=200), terms, 25)
    profiles = peaks.spread(np.tile(np.pad(np.hanning(11), 7), (200, 1)).astype("f4"), columns)
    strip.subtract(-Terms(sampling.singlets(terms), profiles))
    priors.apply(peaks)
    seconds = quickest(lambda: strip.sweep(peaks))
    held = np.count_nonzero(peaks.profile)  # each is read twice and updated; six more are read
    return searching, 2 * sampling.values * (4 * held + 6 * len(peaks)) / seconds


def hot_kernels() -> None:
    heading("Kernel, on one core", "10⁹ operations a second", "Share of the float32 peak")
    repeats = 10**6
    each = call("multiply_adds", np.zeros(1, np.float32), 1)
    peak = each * repeats / quickest(lambda: call("multiply_adds", np.zeros(1, "f4"), repeats))
    rates = {"independent multiply-adds, float32": peak}
    for (_, *grid), columns in zip(PAPER, (22, 6, 6), strict=True):
        label = f"BayesNet's layer, 16-bit, grid {'×'.join(map(str, grid))}"
        rates[label] = layer_rate(tuple(grid), columns)
    rates["exact solve of order 720, float32"] = solve_rate(180)
    for grid, points in ((128, 40), 1280), ((48, 40, 32), 1000):
        for name, rate in zip(("search", "sweep"), peak_rates(grid, points), strict=True):
            rates[f"PeakNet's {name}, {points} of {'×'.join(map(str, grid))}"] = rate
    for label, rate in rates.items():
        row(label, f"{rate / 1e9:.0f}", f"{rate / peak:.0%}")


if __name__ == "__main__":
    arguments = parse_arguments()
    for package in (modern, modern_baselines):  # as an installation would have done
        compileall.compile_dir(package.__path__[0], quiet=2)
    with tempfile.TemporaryDirectory() as scratch:
        side_by_side(arguments, Path(scratch))
    start_up(arguments.cores[0])
    hot_kernels()
