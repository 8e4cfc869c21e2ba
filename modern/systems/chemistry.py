"""What is known beforehand: the carbons that each experiment shows, and where carbons resonate."""

from __future__ import annotations

import math

import numpy as np

from modern.types import Array

CARBONS = ("C", "CA", "CB", "C-1", "CA-1", "CB-1")
ATOMS = ("H", "N", *CARBONS)
GROUPS = (("C-1", "C"), ("CA", "CB", "CA-1", "CB-1"))  # no experiment shows carbons of both

# The usual heights of each experiment's peaks, which are only where the fit starts. The names are
# those of io/description.py. Those with fewer peaks come first: they tell amides apart best.
KINDS = {
    "HNCO": {"C-1": 1.0},
    "HN(CO)CA": {"CA-1": 1.0},
    "HNCA": {"CA": 1.0, "CA-1": 0.35},
    "HN(CA)CO": {"C": 1.0, "C-1": 0.3},
    "CBCA(CO)NH": {"CA-1": 1.0, "CB-1": 0.85},
    "HN(CO)CACB": {"CA-1": 1.0, "CB-1": -0.85},
    "HNCACB": {"CA": 1.0, "CB": -0.85, "CA-1": 0.33, "CB-1": -0.28},
}

# Rough means in proteins, on the scale of DSS: percent of the residues, and ppm of N, CA and CB.
RESIDUES = {
    "G": (7.2, 109.6, 45.4, math.nan),
    "A": (8.0, 123.3, 53.2, 19.0),
    "R": (5.2, 120.8, 56.8, 30.7),
    "N": (4.2, 118.9, 53.5, 38.7),
    "D": (5.8, 120.7, 54.7, 40.9),
    "C": (1.0, 120.0, 59.0, 28.5),
    "c": (0.6, 119.0, 55.5, 41.0),  # in a disulfide
    "Q": (4.0, 119.9, 56.6, 29.2),
    "E": (7.2, 120.7, 57.3, 30.0),
    "H": (2.3, 119.7, 56.5, 30.3),
    "I": (5.5, 121.4, 61.7, 38.6),
    "L": (9.0, 121.8, 55.7, 42.3),
    "K": (6.6, 121.0, 57.0, 32.8),
    "M": (2.2, 120.1, 56.1, 32.9),
    "F": (3.8, 120.4, 58.1, 39.9),
    "P": (4.4, math.nan, 63.3, 31.8),
    "S": (6.6, 116.3, 58.7, 63.8),
    "T": (5.5, 115.4, 62.2, 69.7),
    "W": (1.2, 121.6, 57.7, 30.0),
    "Y": (3.2, 120.5, 58.1, 39.3),
    "V": (6.8, 121.1, 62.5, 32.7),
}
_SHARES, _N, _CA, _CB = np.array(list(RESIDUES.values())).T
RANGES = {"C": (165.0, 186.0), "CA": (38.0, 72.0), "CB": (11.0, 79.0)}  # ppm
GLYCINE = 48.5  # ppm: the CA of glycine lies below this, and hardly any other

# Thresholds, from chemistry.
_SPREADS = {"N": 4.6, "CA": 2.3, "CB": 2.0}  # ppm: the σ about a residue's mean
_CARBONYL = (176.1, 2.2)  # ppm: the mean and σ of all
_UNUSUAL = 0.03  # of the carbons: so many may lie anywhere in their range


def element_of(atom: str) -> str:
    """Return an atom's name within its own residue."""
    return atom.removesuffix("-1")


def _normal(ppm: Array, mean: Array | float, spread: float) -> Array:
    return np.asarray(np.exp(-0.5 * np.square((ppm - mean) / spread)) / (2.5066 * spread))


def densities(atom: str, ppm: Array) -> Array:
    """Return the density (…, residues) of a carbon's shift. Glycine's is 0 for a CB."""
    name, ppm = element_of(atom), np.asarray(ppm)[..., None]
    low, high = RANGES[name]
    anywhere = _UNUSUAL / (high - low) * ((ppm >= low) & (ppm <= high))
    if name == "C":
        return (1 - _UNUSUAL) * _normal(ppm, *_CARBONYL) + anywhere + 0 * _SHARES
    usual = _normal(ppm, _CA if name == "CA" else _CB, _SPREADS[name])
    return np.asarray(np.nan_to_num((1 - _UNUSUAL) * usual + anywhere))


def shares(nitrogen: Array | None = None) -> Array:
    """Return the odds (…, residues) of each kind of residue, or of one with such an amide."""
    found = _SHARES
    if nitrogen is not None:
        usual = _normal(nitrogen[:, None], _N, _SPREADS["N"])
        found = found * np.nan_to_num(usual + _UNUSUAL / 30)
    return np.asarray(found / found.sum(-1, keepdims=True))
