"""Installed fonts for labels in scripts that the default font lacks, such as Chinese."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxsv.runtime.notices import warn

if TYPE_CHECKING:
    from matplotlib.text import Text

PLACEHOLDERS = "Last Resort"  # a font with a box for every sign


def use_fonts_that_cover(texts: Sequence["Text"]) -> None:
    """As fallbacks of those texts alone, so that no setting of Matplotlib's changes."""
    from matplotlib import font_manager

    lacking = {
        sign
        for text in texts
        if not text.get_text().isascii()
        for sign in text.get_text()
        if sign > "~" and not _has(str(font_manager.findfont(text.get_fontproperties())), sign)
    }
    if not lacking:
        return
    families = _families("".join(sorted(lacking)))
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])


@functools.lru_cache(32)
def _families(signs: str) -> list[str]:
    from matplotlib import font_manager

    manager, families = font_manager.fontManager, list[str]()
    for look_again in (False, True):
        if look_again and signs:  # Matplotlib's list leaves out fonts that were installed after it
            for file in set(font_manager.findSystemFonts()) - {f.fname for f in manager.ttflist}:
                if any(_has(file, sign) for sign in signs):
                    manager.addfont(file)
        fonts = (f for f in manager.ttflist if not f.name.startswith(PLACEHOLDERS))
        for font in sorted(
            fonts, key=lambda f: (f.weight != 400, "Sans" not in f.name, "Mono" in f.name, f.name)
        ):
            if (rest := "".join(sign for sign in signs if not _has(font.fname, sign))) != signs:
                families, signs = [*families, font.name], rest
    if signs:
        warn(
            f"No installed font has {signs[:10]}, so the figure lacks them. Install one, "
            "such as Noto Sans CJK."
        )
    return families


def _has(file: str, sign: str) -> bool:
    from matplotlib import font_manager

    try:
        return font_manager.get_font(file).get_char_index(ord(sign)) != 0
    except (OSError, RuntimeError):  # a file that is gone, or is no font
        return False
