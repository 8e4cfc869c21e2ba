"""Which experiment a data set holds, and what follows from that. The known kinds are a table.

An experiment has up to two kinds: that of its spectrum, such as HSQC, and that of the series which
it belongs to, such as R1. A pulse program's name may give both, as hsqct1etf3gpsi3d does.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import field
from typing import Any, NamedTuple, TypeVar

from modern.types import record


class Spectrum(NamedTuple):
    """A kind of spectrum."""

    pattern: str  # that the pulse program's name holds, in lower case
    name: str
    signs: str = ""  # a key of choices/signs.py's rules; by default the stronger peaks are positive
    related: bool = True  # whether peaks lie on a diagonal, or follow the shifts of bonded nuclei
    antiphase: bool = False  # its multiplets are, so their phase is known only to 90°
    modulated: bool = False  # couplings give each line of a multiplet its own phase in x
    narrow: str = ""  # what a ¹H axis of under a few hundred Hz holds: "couplings" or "chunks"
    protein: bool = False  # whether it is only ever run on proteins


class Series(NamedTuple):
    """A kind of series. The times are expressions in Bruker's parameters, for its own programs."""

    pattern: str
    name: str
    model: str = ""  # of `quantify`
    lists: tuple[str, ...] = ()  # the kinds of list that may give the planes' values, best first
    interleaved: int = 0  # the spectra that take turns within one dimension
    loop: str = ""  # the length of the loop that a list counts
    period: str = ""  # the constant time of a dispersion
    delay: str = ""  # the value of a plane that is recorded as an experiment of its own


# The first match counts. The names are Bruker's, VnmrJ's, BioPack's, JEOL's and Spinsolve's.
SPECTRA = (
    Spectrum("noah", "NOAH module"),
    Spectrum(r"j.?res|2dj|serf", "J-resolved", related=False, narrow="couplings"),
    Spectrum(
        r"psyche|pure.?shift|zangger|(^|[^a-z])(zs|ps1d|push)|(?<!p)reset",
        "pure shift",
        narrow="chunks",
    ),
    Spectrum("hn_?co_?ca_?cb", "HN(CO)CACB", "alpha-beta", protein=True),
    Spectrum("cbca_?co_?nh", "CBCA(CO)NH", protein=True),
    Spectrum("hbha_?(cbca_?)?co_?nh", "HBHA(CO)NH", protein=True),
    Spectrum("hn_?ca_?cb|cbca_?nh", "HNCACB", "alpha-beta", protein=True),
    Spectrum("hn_?co_?ca", "HN(CO)CA", protein=True),
    Spectrum("hn_?ca_?co", "HN(CA)CO", protein=True),
    Spectrum("hn_?ca", "HNCA", protein=True),
    Spectrum("hn_?co", "HNCO", protein=True),
    Spectrum("hn_?ha", "HNHA", protein=True),
    Spectrum("c_?co_?nh", "side-chain TOCSY via CO", protein=True),
    Spectrum("hcch", "HCCH", protein=True),
    Spectrum("noesy.*(h[sm]qc|tr[eo])|h[sm]qc.*noesy", "NOESY-HSQC"),
    Spectrum("(tocsy|dipsi|mlev).*(h[sm]qc|tr[eo])|h[sm]qc(di|.*(tocsy|toxy|ml))", "TOCSY-HSQC"),
    Spectrum("hmbc|cigar", "HMBC", modulated=True),
    Spectrum("hsqmbc", "HSQMBC"),
    Spectrum("h2bc", "H2BC"),
    Spectrum("adeq", "ADEQUATE", related=False),
    Spectrum("inad", "INADEQUATE", related=False),
    Spectrum(r"mqmas|stmas|^mp\dq", "MQMAS", related=False),
    Spectrum(r"baba|dq.?sq|sq.?dq|spc5|postc7|^dqs", "DQ-SQ", related=False),
    Spectrum(r"hsqc_?ed|ed_?hsqc|hsqc.*(edit|dept)|hsqc.{0,3}me$", "edited HSQC", "edited"),
    Spectrum("trosy|^(b_)?tr(t[12r]|noe|rex|et)", "TROSY"),
    Spectrum("hsqc|^invi", "HSQC"),
    Spectrum("hmqc|^inv4|sofast", "HMQC"),
    Spectrum("hoesy", "HOESY", related=False),
    Spectrum("roesy", "ROESY"),
    Spectrum("noesy", "NOESY"),
    Spectrum("tocsy|dipsi|mlev", "TOCSY"),
    Spectrum("cosy.*(df|mf)|dq.*cosy", "DQF-COSY", antiphase=True),
    Spectrum("cosy|^ecos", "COSY", antiphase=True),
    Spectrum("hetcor|^hx(co|dept|inep)|coloc", "HETCOR"),
)
# Of single FIDs, whose programs borrow the names above, as noesygppr1d does
SPECTRA_1D = (
    Spectrum(r"dept_?(sp_?)?(45|90)", "DEPT"),
    Spectrum("deptq", "DEPTQ", "attached"),
    Spectrum("dept", "DEPT", "edited"),
    Spectrum(r"(^|[^a-z])apt|jmod|pendant", "APT", "attached"),
    Spectrum(r"^sel(no|ro)|[nr]oesy_?1d|noe_?diff|dpfgse_?noe", "selective NOE"),
    Spectrum(r"^sel(ml|di|co)|tocsy_?1d", "selective TOCSY"),
)
UNKNOWN_SPECTRUM = Spectrum("", "")

_TIMES = ("vd", "vc", "vp")
SERIES = (
    Series("tract", "TRACT", "decay", _TIMES, interleaved=2),
    Series("artsy", "ARTSY", interleaved=2),
    Series(r"(hsqc|tr|het|hnco|n15|15n|13c|gn)_?noe(?!sy)", "NOE", "ratio", interleaved=2),
    Series(r"ipap|gpia|_ia(sq|\dd|$)", "IPAP", interleaved=2),
    Series("(^|[^a-z])[cd]est|cest(?!or)", "CEST", "cest", ("fq",)),
    Series("^std", "STD", lists=("fq", "vd")),
    Series(
        r"dosy|diffusion|^diff|pgste|pgse|oneshot|^d?(ste|led)(bp|gp)|^d(bpp|gcs|gst|pfg)|xste",
        "diffusion",
        "diffusion",
        ("diff",),
    ),
    Series("exsy|zz_?ex|(hsqcet|hsqc|tret)exf3", "EXSY", lists=_TIMES, delay="d8"),
    Series("(hsqc|tr|hnco)rex", "CPMG dispersion", "cpmg", ("vd", "vc"), period="2*d21"),
    Series(r"[tr]1_?(rho|p(?![a-z]))|(hsqc|^tr|hnco)tr(et)?(f3|gp)", "R1ρ", "decay", _TIMES),
    Series("sat_?rec|t1_?sat|t1sr", "R1", "saturation", ("vd",)),
    Series("t1_?ir|inv_?rec|double_pulse", "R1", "inversion", ("vd",), delay="d7"),
    Series("(hsqc|^tr|hnco)t1", "R1", "decay", _TIMES, delay="d7"),
    Series("(hsqc|^tr|hnco)t2", "R2", "decay", ("vc", "vd"), loop="d31", delay="d31"),
    Series(r"^cpmg(\.|$)", "R2", "decay", ("vc", "vd"), loop="2*d20+2*p1"),
    Series(r"(?<![a-z])[tr]2(?!\d)|^cpmg|[hcnfq]t2(?!\d)", "R2", "decay", _TIMES),
    Series("cpmg|(?<![a-z])rex|disp(?!l)", "CPMG dispersion", "cpmg", ("vc", "vd")),
    Series(r"(?<![a-z])[tr]1(?!\d)|[hcnf]t1(?!\d)", "R1", "decay", _TIMES),
    Series("kinetic|^zg2d|monitor", "kinetics"),
)
UNKNOWN_SERIES = Series("", "")

K = TypeVar("K", Spectrum, Series)


def find(table: Iterable[K], *names: str) -> K | None:
    """Return the kind of the first name that is of any."""
    lowered = (name.lower()[:200] for name in names if name)
    return next((k for name in lowered for k in table if re.search(k.pattern, name)), None)


def series_named(name: str, model: str = "") -> Series:
    """Return the most general entry for a series of this name, and of this model if given."""
    return [kind for kind in SERIES if kind.name == name and model in ("", kind.model)][-1]


@record
class Description:
    """What is known of an experiment before its data is looked at."""

    spectrum: Spectrum = UNKNOWN_SPECTRUM
    series: Series = UNKNOWN_SERIES
    evidence: str = ""  # the best that there was: "text" of the pulse program, or its "name"
    interleaved: int = 0  # the spectra that take turns within y, unless they have been split since
    constant_time: str = ""  # the dimensions that evolve so
    # Whether each dimension runs backwards, where the pulse program's phases settle that...
    mirrored: Mapping[str, bool] = field(default_factory=dict)
    likely_mirrored: str = ""  # ...and the dimensions for which its delays only suggest it
    delay: float | None = None  # seconds of relaxation or mixing, as one plane of a series

    @classmethod
    def named(cls, *names: str) -> Description:
        """Describe an experiment by the names of its pulse program, the most telling first."""
        spectrum, series = find(SPECTRA, *names), find(SERIES, *names[:1])
        return cls(
            spectrum or UNKNOWN_SPECTRUM,
            series or UNKNOWN_SERIES,
            "name" if spectrum or series else "",
        )

    def in_1d(self, *names: str) -> Description:
        """Return what holds if the program of these names has recorded a single FID."""
        spectrum = find(SPECTRA_1D, *names) or UNKNOWN_SPECTRUM
        if self.delay is None or not self.series.model:
            return Description(spectrum, evidence="name" * bool(spectrum.name))
        return Description(spectrum, self.series, self.evidence, delay=self.delay)

    def as_plane(self) -> dict[str, Any]:
        """Return what it is as one plane of a series, as plain data; nothing if it is none."""
        if self.delay is None:
            return {}
        kind = {"experiment": self.series.name or self.spectrum.name, "model": self.series.model}
        return {"delay": self.delay, "implied": {key: v for key, v in kind.items() if v}}

    @property
    def name(self) -> str:
        """Such as `R1 (HSQC)`; empty if nothing is known."""
        spectrum, series = self.spectrum.name, self.series.name
        return f"{series} ({spectrum})" if series and spectrum else series or spectrum
