"""Kinds of particles, by name or PDG id, from the `particle` package."""

from __future__ import annotations

import difflib
import functools
import math
import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from fermiac.core.arrays import Floats, Ints
from fermiac.core.errors import InputError, brief

NEUTRINOS = (12, 14, 16, 18)
# Spellings in common use that the tables lack.
_ALIASES = {
    310: ("K0S", "KS", "KS0", "Ks", "K0s", "K_S", "Kshort"),
    130: ("K0L", "KL", "KL0", "K0l", "K_L", "Klong"),
    22: ("photon", "γ"),
    11: ("electron",),
    -11: ("positron",),
    2212: ("proton",),
    -2212: ("antiproton", "pbar", "p-"),
    2112: ("neutron",),
    23: ("Z",),
    25: ("H", "Higgs"),
    443: ("Jpsi",),
    -421: ("D0bar",),
    -511: ("B0bar",),
    531: ("Bs", "Bs0"),
}
_GREEK = str.maketrans(
    {"π": "pi", "μ": "mu", "µ": "mu", "τ": "tau", "ν": "nu", "ρ": "rho", "φ": "phi", "η": "eta"}
    | {
        "ω": "omega",
        "ψ": "psi",
        "Λ": "Lambda",
        "Υ": "Upsilon",
        "⁺": "+",
        "⁻": "-",
        "⁰": "0",
        "−": "-",
    }
)


@dataclass(frozen=True)
class Species:
    """In MeV and mm. A stable particle's `ctau` is inf, and an unknown one 0."""

    name: str
    pid: int
    mass: float
    charge: float
    width: float = 0.0
    ctau: float = 0.0
    mass_range: tuple[float, float] | None = None
    is_invisible: bool = False

    @property
    def words(self) -> tuple[str, ...]:
        """What formulas may call it, such as pi_plus."""
        known = _table().get(self.pid)
        is_listed = known is not None and known.name == self.name
        names = [
            self.name,
            *(_other_names(known) if is_listed else ()),
            *_ALIASES.get(self.pid, ()),
        ]
        return tuple(dict.fromkeys(map(_as_word, names)))


def _as_word(name: str) -> str:
    for sign, word in (("++", "_plusplus"), ("+", "_plus"), ("--", "_minusminus"), ("-", "_minus")):
        if name.endswith(sign):
            name = name.removesuffix(sign) + word
    name = name.replace("*", "star").replace("~", "bar").replace("'", "prime").replace("/", "")
    return re.sub(r"\W+", "_", name).replace("__", "_").strip("_")


@functools.cache
def _table() -> dict[int, Any]:
    from particle import Particle

    # The proton and the neutron are listed as nuclei too.
    return {int(p.pdgid): p for p in Particle.all() if abs(p.pdgid) not in (1000010010, 1000000010)}


def _other_names(particle: Any) -> list[str]:
    from particle.converters.evtgen import EvtGenName2PDGIDBiMap
    from particle.exceptions import MatchingIDNotFound

    try:
        return [EvtGenName2PDGIDBiMap[particle.pdgid], particle.programmatic_name]
    except MatchingIDNotFound:
        return [particle.programmatic_name]


@functools.cache
def _ids() -> dict[str, int]:
    ids = {name: pid for pid, names in _ALIASES.items() for name in names}
    for pid, particle in _table().items():
        ids |= dict.fromkeys(
            _other_names(particle) if abs(pid) < 10**9 or pid == 1000020040 else (), pid
        )
    return ids | {particle.name: pid for pid, particle in _table().items()}


def find_species(name: Any, others: Any = (), *, needs_mass: bool = True) -> Species:
    """`others` are further names, for the suggestion."""
    text = str(name).strip().translate(_GREEK)
    if not isinstance(name, str | Integral) or isinstance(name, bool):
        raise InputError(f"A particle is given by its name or PDG id, not by {brief(name)}.")
    if re.fullmatch(r"[-+]?\d{1,12}", text):
        if int(text) not in _table():
            raise InputError(f"No known particle has the PDG id {text}. Check it, or define one.")
        pid = int(text)
    elif (pid := _ids().get(text, 0)) == 0:
        raise InputError(f"There is no particle {brief(name)}.{_nearest(text, others)}")
    known = _table()[pid]
    if needs_mass and known.mass is None and abs(pid) not in NEUTRINOS:
        raise InputError(f"The tables give no mass for {known.name}. Define it with a mass.")
    return Species(
        known.name,
        pid,
        float(known.mass or 0),
        float(known.charge),
        known.width or 0.0,
        known.ctau or 0.0,
        None,
        abs(pid) in NEUTRINOS,
    )


def _nearest(text: str, others: Any) -> str:
    names = [name for name, pid in _ids().items() if abs(pid) < 10**9] + list(others)
    uncharged = [name for name in names if name.rstrip("+-0") == text]
    alike = [name for name in names if name.lower() == text.lower()]
    found = uncharged or alike or difflib.get_close_matches(text, names, 3, 0.5)
    named = dict.fromkeys(_table()[_ids()[n]].name if n in _ids() else n for n in found)
    hint = f" Did you mean {' or '.join(map(repr, list(named)[:3]))}?" if found else ""
    return f"{hint} A PDG id will do too."


def conjugate_id(pid: int) -> int:
    return -pid if -pid in _table() else pid


def name_of(pid: int) -> str:
    return _table()[pid].name if pid in _table() else str(pid)


@functools.cache
def _charge(pid: int) -> float:
    from particle import PDGID

    charge = _table()[pid].charge if pid in _table() else PDGID(pid).charge
    return math.nan if charge is None else float(charge)


def charges_of(pids: Ints) -> Floats:
    """NaN where an id does not tell."""
    distinct, positions = np.unique(pids, return_inverse=True)
    return np.array([_charge(pid) for pid in distinct.tolist()], float)[positions]
