"""The `jaxsv` command."""

import atexit
import gc
import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial

import jaxsv
from jaxsv.cli import backtesting, commands, forecasting
from jaxsv.cli.advice import in_flags
from jaxsv.cli.output import NOT_CONVERGED, describe_error
from jaxsv.cli.parser import parse
from jaxsv.cli.terminal import prepare_streams, say

USER_ERROR, INTERRUPTED = 2, 130
MODULES = {"forecast": forecasting, "backtest": backtesting}


def main(argv: Sequence[str] | None = None) -> int:
    prepare_streams()
    options = parse(argv)
    if argv is None:  # a program that calls this keeps its own settings
        gc.freeze()  # with the next line, it spares collections that find only JAX's modules
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)  # the last collection would take half a second
    with warnings.catch_warnings():
        warnings.showwarning = partial(_show_warning, options)
        warnings.simplefilter("always", UserWarning)  # the JSON has them, whatever the settings
        # Each command reports these itself.
        reported = ".*(not converged|too few to judge|followed a divergence)"
        warnings.filterwarnings("ignore", reported, jaxsv.ConvergenceWarning)
        try:
            status = getattr(MODULES.get(options.command, commands), options.command)(options)
        except (ValueError, OSError, FloatingPointError, MemoryError) as error:
            say(f"error: {describe_error(error)}")
            return USER_ERROR
        except KeyboardInterrupt:
            resumable = getattr(options, "checkpoint", None)
            say("interrupted" + ("; run the same command again to resume" if resumable else ""))
            return INTERRUPTED
    return USER_ERROR if options.unwritten else status or NOT_CONVERGED * (not options.converged)


def _show_warning(options: Namespace, message: Warning | str, *_: object, **__: object) -> None:
    options.converged &= not isinstance(message, jaxsv.ConvergenceWarning)
    if (text := in_flags(str(message))) not in options.warnings:
        options.warnings.append(text)
        say(f"warning: {message}")
