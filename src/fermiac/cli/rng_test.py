"""`fermiac rng-test`."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fermiac.cli.output import (
    abandon_stdout,
    check_picture,
    report,
    save_picture,
    unless_listed,
    until_pipe_closes,
)
from fermiac.cli.words import count
from fermiac.core.arguments import whole
from fermiac.core.errors import InputError
from fermiac.core.files import check_writable

if TYPE_CHECKING:
    pass

_PATH = click.Path(path_type=Path)
_NOT_WITH_RAW = {"as_json": "--json", "output": "-o", "plot": "--plot", "level": "--level"}


@click.command("rng-test")
@click.argument("name", metavar="GENERATOR")
@click.argument("words", nargs=-1, metavar="[NAME=VALUE]...")
@click.option("-n", "--n", metavar="N", help="Numbers to take.  [default: 1e6; no end with --raw]")
@click.option("--children", type=int, metavar="K", help="Interleave a stream's first K children.")
@click.option("--neighbours", type=int, metavar="K", help="Interleave K successive seeds.")
@click.option("--level", type=float, help="The chance of a false alarm.  [default: 1e-4]")
@click.option("--plot", type=_PATH, metavar="FILE", help="Draw a lag plot: .png, .pdf or .svg.")
@click.option("--raw", is_flag=True, help="Test nothing, and write bytes to stdout.")
@click.option("--seed", type=int, help="Without it, a seed is drawn and reported.")
@click.option("--workers", type=int, help="Threads.  [default: every usable core]")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option("-o", "--output", type=_PATH, metavar="FILE", help="Save the result as JSON.")
def rng_test(name: str, words: tuple[str, ...], seed: int | None, **options: Any) -> None:
    """Test a random number generator.

    GENERATOR is stream (Fermiac's own), randu, minimal-standard, minimal-standard-shuffled,
    lecuyer, lecuyer-combined, ranmar, ranlux [p=223], mt19937, or lcg with a=, m= and perhaps c=.

    \b
    fermiac rng-test randu --plot planes.png
    fermiac rng-test lcg a=125 m=8192 --seed 111
    fermiac rng-test stream --raw | dieharder -a -g 200
    """
    from fermiac import randomness
    from fermiac.cli.generators import drawn_seed, family_named, open_source
    from fermiac.randomness.raw import raw_blocks

    family = family_named(name, words)
    n = count(options["n"], "-n")
    _check_outputs(options)
    chosen = drawn_seed(family) if seed is None else seed
    arguments = family, chosen, options["children"], options["neighbours"]
    source = open_source(*arguments)
    if options["raw"]:
        if seed is None:
            click.echo(f"seed {chosen}", err=True)
        _pour(raw_blocks(source, None if n is None else whole(n, "-n", 0, 2**55)))
        return
    settings = {key: options[key] for key in ("level", "workers") if options[key] is not None}
    with unless_listed(options["as_json"]):
        result = randomness.rng_test(source, n=n, **settings)
    if options["plot"] is not None:
        save_picture(randomness.lag_plot(open_source(*arguments)), options["plot"])
    if not result.ok and not options["as_json"]:
        click.echo("Warning: the generator failed.", err=True)
    report(result, options["as_json"], options["output"])


def _check_outputs(options: dict[str, Any]) -> None:
    if options["raw"]:
        for key, option in _NOT_WITH_RAW.items():
            if options[key] is not None and options[key] is not False:
                raise InputError(f"--raw runs no test, so {option} has no use. Drop one of them.")
        if sys.stdout.isatty():
            raise InputError(
                "--raw would write binary data to the terminal. "
                "Pipe it into a program, or give -n and redirect it to a file."
            )
    if options["output"] is not None:
        check_writable(options["output"])
    if options["plot"] is not None:
        check_picture(options["plot"])


def _pour(blocks: Iterable[bytes]) -> None:
    try:
        with until_pipe_closes():
            sys.stdout.buffer.writelines(blocks)
            sys.stdout.buffer.flush()
    except OSError as error:
        abandon_stdout()
        raise InputError(f"Can't write the bytes: {error.strerror}. Give a smaller -n.") from None
