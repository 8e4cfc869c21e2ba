"""What the API takes and gives. The OpenAPI description is made from these classes."""

from __future__ import annotations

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
Task = Literal["info", "process", "reconstruct", "simulate", "view"]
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
        description="`info`, `process` and `reconstruct` are the commands of those names. "
        "`simulate` undersamples fully sampled data, reconstructs it and scores the result. "
        "`view` opens a finished spectrum; `info` on one turns into that.",
    )
    title: Label = Field(default="", description="Default: the name of the input.")
    input: Name | None = Field(
        default=None, description="Such as `data.zip/3`. Default: recognised."
    )
    schedule: Name | None = Field(default=None, description="Default: recognised. Empty for none.")
    recipe: Name | None = Field(
        default=None, description="Default: a lone .toml file. Empty for none."
    )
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
    lead: int = Field(description="The plane, from 0, in which peaks are picked and measured.")


class Experiment(BaseModel):
    input: str = Field(description="For the setting of that name.")
    about: str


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


class JobDetail(Job):
    ahead: int | None = Field(description="For a queued job, those that have waited longer.")
    result: Result | None


class Peaks(BaseModel):
    """Peaks, the highest first. Shifts are in the order x, y, z, a."""

    ppm: list[list[float]]
    height: list[float]
    error: list[float] = Field(description="One standard deviation.")


class Peak(Given):
    name: Label = ""
    ppm: list[Shift] = Field(max_length=4, description="x first, and without the `offsets`.")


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


class Edits(Given):
    """What the owner has changed. The job's own files stay as they are."""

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
    protein: Positive | None = None


class Fit(BaseModel):
    order: FitOrder
    state: State
    current: bool = Field(description="Whether the list and the referencing are still the same.")
    error: str | None
    command: str | None = None
    notes: list[str] = []
    warnings: list[str] = []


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
