"""Materials, and the user's own processes."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from fermiac.core.errors import InputError, brief

FOR_LIGHT = ("absorption", "scattering", "rayleigh", "anisotropy", "index")
FOR_NEUTRONS = ("capture", "fission", "scatter", "nu", "chi", "speed")


@dataclass(frozen=True, eq=False)
class Process:
    """A kind of collision of the user's own.

    Parameters
    ----------
    rate
        Per length: a number, or a formula or function of `energy`, `wavelength` or `group`.
    outcome : callable
        It takes any of those three, x, y, z, ux, uy, uz and time, and of the uniforms u1 to u8. It
        returns a dict with any of 'cos_theta', of the deflection; a new 'energy', 'wavelength' or
        'group'; a 'delay'; the mean 'number' of particles that leave; and 'accept', which has it
        called again if false. Without it, the process absorbs.
    particle : name or list of names
        By default, all.
    """

    rate: Any
    outcome: Any = None
    _: KW_ONLY
    particle: Any = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Material:
    """Coefficients are per length. Each kind of particle reads its own.

    Parameters
    ----------
    absorption, scattering, rayleigh, anisotropy, index
        For light: numbers, or formulas or functions of `wavelength` or `energy`. `scattering` is
        Henyey and Greenstein's, with the mean cosine `anisotropy`.
    capture, fission, scatter, nu, chi, speed
        For neutrons: an entry for each group. `scatter` is [from][to].
    processes : list of Process
    """

    absorption: Any = None
    scattering: Any = None
    rayleigh: Any = None
    anisotropy: Any = None
    index: Any = None
    capture: Any = None
    fission: Any = None
    scatter: Any = None
    nu: Any = None
    chi: Any = None
    speed: Any = None
    processes: Any = ()
    label: str = ""  # for messages and plots

    def _has_any(self, keys: tuple[str, ...]) -> bool:
        return any(getattr(self, key) is not None for key in keys)


def as_material(given: Any) -> Material:
    if not isinstance(given, Material):
        raise InputError(f"The material is {brief(given)}. Give a Material, Voxels or None.")
    return given
