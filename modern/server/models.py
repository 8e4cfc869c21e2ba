"""What the API takes and gives. The OpenAPI description is made from these classes."""

from __future__ import annotations

import operator
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from modern.io.peak_lists import MAX_PEAKS
from modern.server.flags import safe_name
from modern.types import MAX_PLANES


def one_line(text: str) -> str:
    """Remove control characters, which PostgreSQL, logs and terminals take badly."""
    return "".join(c if c.isprintable() else " " for c in text).strip()


Label = Annotated[str, Field(max_length=200), AfterValidator(one_line)]
Name = Annotated[str, AfterValidator(lambda name: name and safe_name(name))]
Kind = Literal["poisson", "exponential", "random"]
Seed = Annotated[int, Field(ge=0, lt=2**53)]
Task = Literal["info", "process", "reconstruct", "series", "backbone", "folder", "simulate", "view"]
State = Literal["queued", "running", "done", "failed", "cancelled"]

MAX_SHIFT = 1e7
MAX_OVERLAYS = 8
Shift = Annotated[float, Field(ge=-MAX_SHIFT, le=MAX_SHIFT)]
Positive = Annotated[float, Field(gt=0)]


class Given(BaseModel):
    """A misspelt field must not pass for a default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Settings(Given):
    """What to do with a job's files. Names are paths within the upload."""

    task: Task = Field(
        default="process",
        description="`info`, `process`, `reconstruct`, `series` and `backbone` are the commands of "
        "those "
        "names, and `folder` is `process` on a sample or a night. "
        "`simulate` undersamples fully sampled data, reconstructs it and scores the result. "
        "`view` opens a finished spectrum; `info` on one turns into that.",
    )
    title: Label = Field(default="", description="Default: the name of the input.")
    input: Name | None = Field(
        default=None, description="Such as `data.zip/3`. Default: recognised."
    )
    inputs: list[Name] = Field(
        default=[],
        max_length=MAX_PLANES,
        description="The experiments of a `series`, in order, of a `backbone` or of a `folder`.",
    )
    schedule: Name | None = Field(
        default=None, description="Default: the list that fits NMRPipe data. Empty for none."
    )
    recipe: Name | None = Field(
        default=None,
        description="Default: the one that records this data, or a lone one without a record. "
        "Empty for none.",
    )
    root: Name | None = Field(default=None, description="As `--root` of `process`.")
    method: str | None = Field(default=None, pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")
    flags: str = Field(
        default="",
        max_length=2000,
        description="As on the command line: `--ppm x=6:10 --p0 y=-90`.",
    )
    figures: bool = Field(default=True, description="Draw the plots and the report too.")
    density: float = Field(
        default=0.25, gt=0, lt=1, description="For `simulate` without a schedule."
    )
    kind: Kind = Field(default="poisson", description="For `simulate` without a schedule.")
    seed: Seed = Field(default=0, description="For `simulate` without a schedule.")
    example: Literal["hsqc", "hnco", "full-hsqc", "relaxation"] | None = Field(
        default=None, description="Simulated data, in place of files."
    )


class Axis(BaseModel):
    name: str = Field(description="x is the direct dimension; y, z and a are the indirect ones.")
    label: str
    size: int
    first_ppm: float
    step_ppm: float = Field(description="From one point to the next; it is negative.")


class File(BaseModel):
    name: str
    about: str
    bytes: int


class Series(BaseModel):
    planes: int
    values: list[float] = Field(description="Of each plane, such as its delay, if they are known.")
    unit: str
    names: list[str] = Field(default=[], description="Of the planes' own inputs, if they have any.")
    lead: int = Field(description="The plane, from 0, in which peaks are picked and measured.")


class Experiment(BaseModel):
    input: str = Field(description="For the setting of that name.")
    about: str


class Integral(BaseModel):
    ppm: tuple[float, float]
    relative: float
    remark: str


class Result(BaseModel):
    """What a job found. Dimensions are in the order x, y, z, a."""

    command: str | None = Field(default=None, description="The command line that gives the same.")
    description: dict[str, Any] | None = Field(default=None, description="As `modern info --json`.")
    facts: list[tuple[str, str]] = Field(default=[], description="The description, for people.")
    dimensions: list[list[str]] = Field(
        default=[], description="A table, for people, with its heading."
    )
    choices: list[list[str]] = Field(default=[], description="A table of how each choice was made.")
    experiments: list[Experiment] = Field(
        default=[], description="If `info` finds several, only these."
    )
    samples: list[dict[str, Any]] = Field(
        default=[],
        description="Of a `folder`, as in its index.json. Each has its `methods`, and each of its "
        "experiments a `picture` and the `flags` that repeat it alone.",
    )
    headline: list[str] = Field(default=[], description="Of a `backbone`, in sentences.")
    integrals: list[Integral] | None = Field(default=None, description="Of one 1D spectrum.")
    methods: str | None = Field(default=None, description="As `modern cite` writes it.")
    notes: list[str] = []
    warnings: list[str] = []
    quality: float | None = Field(
        default=None, description="The relative error expected over the peaks."
    )
    axes: list[Axis] = []
    series: Series | None = None
    tallest: float | None = None
    noise: float | None = None
    error_note: str | None = Field(
        default=None, description="Where the peaks' error bars come from."
    )
    scores: dict[str, float | int | None] | None = Field(
        default=None, description="As `modern evaluate`."
    )
    files: list[File] = []


class Job(BaseModel):
    id: str
    upload: str = Field(description="The same for all jobs that were made from one upload.")
    title: str
    task: Task
    state: State
    progress: float = Field(description="From 0 to 1.")
    error: str | None
    settings: Settings
    bytes: int = Field(description="Of the upload and the results.")
    created: datetime
    started: datetime | None
    finished: datetime | None


class Offered(BaseModel):
    """What else the upload holds."""

    experiments: int = 0
    inputs: list[str] = Field(default=[], description="The first of those.")
    schedules: list[str] = []
    recipes: list[str] = []
    listed_by: str | None = Field(default=None, description="The job that lists the experiments.")


class JobDetail(Job):
    offered: Offered
    doubts: list[dict[str, Any]] = Field(
        description="The unsure choices of this run and of those that led to it."
    )
    ahead: int | None = Field(description="For a queued job, those that have waited longer.")
    result: Result | None


class Peaks(BaseModel):
    """Peaks, the highest first. Shifts are in the order x, y, z, a."""

    ppm: list[list[float]]
    height: list[float]
    error: list[float] = Field(description="One standard deviation.")
    name: list[str] | None = Field(default=None, description="Only if a root has given names.")


class Correction(Given):
    """Where a peak of a titration really lies in one plane."""

    plane: int = Field(ge=0, lt=MAX_PLANES, description="From 0.")
    ppm: list[Shift] = Field(max_length=4)


class Peak(Given):
    name: Label = ""
    ppm: list[Shift] = Field(max_length=4, description="x first, and without the `offsets`.")
    track: list[Correction] = Field(default=[], exclude_if=operator.not_)


class Roots(Given):
    """The peaks of a 2D list, at which a 3D spectrum is cut into strips."""

    axes: Literal["xy", "xz"]
    peaks: list[Peak] = Field(max_length=MAX_PEAKS)


class Overlay(Given):
    job: str = Field(pattern="^[0-9a-f]{24}$")
    colour: str | None = Field(default=None, pattern="^#[0-9a-f]{6}$")
    scale: Positive = Field(
        default=1.0, description="Of its lowest contour, against the usual one."
    )
    shown: bool = True


class FitOrder(Given):
    """The flags of `modern quantify`. Times are in seconds."""

    model: (
        Literal[
            "decay",
            "inversion",
            "saturation",
            "ratio",
            "diffusion",
            "cpmg",
            "cest",
            "exsy",
            "titration",
        ]
        | None
    ) = Field(
        default=None, description="Default: a decay if the planes have times, else only heights."
    )
    delays: list[float] | None = Field(default=None, min_length=1, max_length=MAX_PLANES)
    plateau: bool = False
    loop: Positive | None = None
    period: Positive | None = None
    gradient: Positive | None = None
    protein: Positive | Annotated[list[Positive], Field(max_length=MAX_PLANES)] | None = None
    flags: str = Field(
        default="", max_length=2000, description="Its other flags, such as `--use volume`."
    )


class Edits(Given):
    """What the owner has changed, for all runs of an experiment. Their files stay as they are."""

    version: Literal[1] = 1
    revision: int = Field(default=0, ge=0, description="As it was read. Each change raises it.")
    peaks: list[Peak] | None = Field(
        default=None, max_length=MAX_PEAKS, description="Default: as picked."
    )
    offsets: list[Shift] = Field(
        default=[], description="The referencing: ppm to add to x, y and so on."
    )
    roots: Roots | None = None
    overlays: list[Overlay] = Field(default=[], max_length=MAX_OVERLAYS)
    fit: FitOrder | None = Field(default=None, exclude_if=operator.not_)


class Edited(BaseModel):
    edits: Edits
    height: list[float | None] = Field(
        default=[], description="Of `peaks`; null outside the spectrum."
    )
    error: list[float | None] = []


class Imported(BaseModel):
    axes: str = Field(description="The dimensions of the shifts: all, or two for `roots`.")
    peaks: list[Peak]
    notes: list[str]


class Top(BaseModel):
    ppm: list[float]
    found: bool = Field(description="If not, `ppm` is the place that was asked for.")


class Fit(BaseModel):
    order: FitOrder
    state: State
    current: bool = Field(description="Whether the list and the referencing are still the same.")
    error: str | None
    files: list[str] = Field(default=["table.csv"], description="Once it is done.")
    headline: list[str] = Field(default=[], description="The result in sentences.")
    methods: str | None = None
    command: str | None = None
    notes: list[str] = []
    warnings: list[str] = []


class Layer(Given):
    """One spectrum of a figure."""

    job: str
    dimensions: list[Annotated[int, Field(ge=0, lt=4)]] = Field(
        min_length=1, max_length=2, description="Across and down. x is 0."
    )
    point: list[int] | None = Field(
        default=None, max_length=4, description="In the plane, x first. Default: the projection."
    )
    member: int | None = Field(default=None, description="The plane of a series, from 0.")
    level: Positive = Field(description="The lowest contour; in 1D, the top of the figure.")
    colour: Label = Field(default="black", description="As `--colors` takes one.")
    name: Label = ""


class Strips(Given):
    along: Literal["y", "z"]
    width: Positive
    roots: list[Peak] = Field(min_length=1, description="With the shifts of x and of the plane.")


class FigureOrder(Given):
    """A figure by `modern plot`. Its shifts are referenced, and in the order of `dimensions`."""

    layers: list[Layer] = Field(min_length=1, max_length=24)
    ranges: list[tuple[Shift, Shift]] = Field(min_length=1, max_length=2)
    peaks: list[Peak] = Field(default=[], description="To be labelled.")
    strips: Strips | None = None
    traces: bool = False
    format: Literal["pdf", "svg", "png"] = "pdf"
    width: float = Field(default=8.5, ge=2, le=40, description="In centimetres.")
    height: float | None = Field(default=None, ge=2, le=40)
    font_size: float = 8


class Correlation(BaseModel):
    """The heights at the reference's peaks, both times the sign of the reference."""

    ppm: list[list[float]]
    reference: list[float]
    result: list[float]


class ScheduleOrder(Given):
    """The flags of `modern schedule`. Give `density` or `count`."""

    size: list[Annotated[int, Field(ge=1)]] = Field(min_length=1, max_length=3)
    density: float | None = None
    count: int | None = None
    kind: Kind = "poisson"
    seed: Seed = 0
    decay: list[float] | None = Field(default=None, min_length=1, max_length=3)
    tries: int = 1
    shuffle: bool = False
    sorted: bool = False
    format: Literal["bruker", "varian"] = "bruker"


class Schedule(BaseModel):
    text: str = Field(description="The file for the spectrometer.")
    rating: dict[str, Any] = Field(description="As `modern schedule --json`.")
    warnings: list[str]


class Method(BaseModel):
    name: str
    about: str
    dimensions: list[int] = Field(description="Of the spectra that it takes.")
    default: bool = Field(description="For 2D.")
    default_for: list[int] = Field(description="The dimensions for which it usually is.")
    options: dict[str, str]


class Session(BaseModel):
    login: bool = Field(description="Whether this server requires log-in.")
    user: str | None


class Usage(BaseModel):
    version: str
    limits: dict[str, float] = Field(description="In bytes, seconds and counts.")
    disk_used: int


class Login(Given):
    name: str = Field(max_length=200)
    password: str = Field(max_length=1024)


class PasswordChange(Given):
    old: str = Field(max_length=1024)
    new: str


class TokenOrder(Given):
    label: Label = ""


class Token(BaseModel):
    id: str
    label: str
    created: datetime


class NewToken(Token):
    secret: str = Field(description="For `Authorization: Bearer`. It is shown only once.")


class Problem(BaseModel):
    detail: str = Field(description="One line, with the cause and the cure.")
