"""The `jaxsv` command."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

import jaxsv
from jaxsv.cli import commands
from jaxsv.cli.cache import use_cache
from jaxsv.cli.output import say
from jaxsv.cli.parser import make_parser

USER_ERROR, INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    options = make_parser().parse_args(argv)
    if argv is None:  # a program that calls this keeps its own settings
        use_cache()
        gc.freeze()  # with the next line, it spares collections that find only JAX's modules
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)  # the last collection would take half a second
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        # Each command reports this itself.
        warnings.filterwarnings(
            "ignore", "The fit has not converged|.* too few to judge", jaxsv.ConvergenceWarning
        )
        try:
            return getattr(commands, options.command)(options)
        except BrokenPipeError:  # as from `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (ValueError, OSError, FloatingPointError) as error:
            named = isinstance(error, OSError) and error.filename
            say(f"error: {error.filename}: {error.strerror}" if named else f"error: {error}")  # type: ignore[union-attr]
            return USER_ERROR
        except KeyboardInterrupt:
            resumable = getattr(options, "checkpoint", None)
            say("interrupted" + ("; run the same command again to resume" if resumable else ""))
            return INTERRUPTED
