"""Printing that survives a closed pipe, and a terminal that is not Unicode."""

import io
import os
import sys
from typing import TextIO

from jaxsv.cli.advice import in_flags


def prepare_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(message: str) -> None:
    show(f"jaxsv: {in_flags(message)}", sys.stderr)


def show(text: str, stream: TextIO | None = None) -> None:
    """If nobody is reading, as after `| head`, the command still ends with its own status."""
    stream = stream or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
