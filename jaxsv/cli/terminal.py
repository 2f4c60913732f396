"""Printing that survives a closed pipe, and a terminal that is not Unicode."""

import codecs
import io
import os
import sys
import unicodedata
from typing import TextIO

from jaxsv.cli.advice import in_flags

PLAIN = {"×": "x", "²": "^2", "−": "-", "…": "...", "±": "+-"}


def prepare_streams() -> None:
    codecs.register_error("jaxsv", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="jaxsv")


def say(message: str) -> None:
    show(f"jaxsv: {in_flags(message)}", sys.stderr)


def show(text: str, stream: TextIO | None = None) -> None:
    """If nobody is reading, as after `| head`, the command still ends with its own status."""
    stream = stream or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    name = unicodedata.name(sign, "")
    greek = name.split()[-1].lower() if name.startswith("GREEK") else None
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return PLAIN.get(sign) or greek or bare or ascii(sign)[1:-1], error.start + 1
