"""Opens a result file as the kind of result that wrote it."""

import os

from fermiac.core.errors import InputError, brief
from fermiac.integration.result import IntegralResult
from fermiac.randomness.result import RngTestResult
from fermiac.results import files
from fermiac.results.result import Result
from fermiac.samplers.sample import Sample

_KINDS: dict[str, type[Result]] = {
    kind.kind: kind for kind in (Result, IntegralResult, Sample, RngTestResult)
}


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file that `Result.save` or `-o` wrote."""
    form = files.read(path)
    kind = form.get("kind")
    if not isinstance(kind, str) or not kind:
        raise InputError(f"{os.fspath(path)} is damaged: 'kind' is {brief(kind)}. Restore it.")
    if kind not in _KINDS:
        raise InputError(
            f"{os.fspath(path)} holds a result of kind {brief(kind)}, and this Fermiac knows "
            f"{list(_KINDS)}. Upgrade Fermiac to open it."
        )
    try:
        return _KINDS[kind].from_json(form)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        fault = f"it lacks the key {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{os.fspath(path)} is damaged: {fault.rstrip('.')}. Restore it, or repeat the run."
        ) from None
