"""Opens a result file as the kind of result that wrote it."""

import os
from importlib import import_module

from fermiac.core.errors import InputError, brief
from fermiac.results import files
from fermiac.results.result import Result

# Each kind's module is imported when a file needs it.
_KINDS = {
    "result": ("results.result", "Result"),
    "integral": ("integration.result", "IntegralResult"),
    "sample": ("samplers.sample", "Sample"),
    "chains": ("chains.result", "ChainResult"),
    "minimum": ("minimising.result", "MinimumResult"),
    "fit": ("fitting.result", "FitResult"),
    "toys": ("experiments.result", "ToyResult"),
    "spread": ("experiments.spread", "SpreadResult"),
    "phase-space": ("events.phase_space", "Decays"),
    "events": ("events.result", "EventResult"),
    "transport": ("transport.result", "TransportResult"),
    "criticality": ("transport.result", "CriticalityResult"),
    "plan": ("transport.plans", "PlanResult"),
    "rng-test": ("randomness.result", "RngTestResult"),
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
    module, name = _KINDS[kind]
    reader: type[Result] = getattr(import_module(f"fermiac.{module}"), name)
    try:
        return reader.from_json(form)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        fault = f"it lacks the key {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{os.fspath(path)} is damaged: {fault.rstrip('.')}. Restore it, or repeat the run."
        ) from None
