"""Build the manual in site/, with the notebooks and the pages outside docs/.

Usage: python -m docs.tools.manual

Zensical builds a copy of the pages. The mathematics then becomes MathML, which needs no script, so
the built pages also work from the disk.
"""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

from latex2mathml.converter import convert
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[2]
COPY = ROOT / "build" / "manual"
OUTSIDE = {
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "benchmarks/README.md": "running-benchmarks.md",
}
SPACING = {  # latex2mathml makes these identifiers, or spaces them otherwise than TeX does
    "<mi>&#x0007E;</mi>": "<mo>&#x0223C;</mo>",
    "<mo>&#x0002F;</mo>": '<mo lspace="0" rspace="0">/</mo>',
    "<mi>log</mi>": '<mo lspace="0.17em" rspace="0.17em">log</mo>',
}


def gather() -> None:
    shutil.rmtree(COPY, ignore_errors=True)
    shutil.copytree(ROOT / "docs", COPY, ignore=shutil.ignore_patterns("tools"))
    for source, page in OUTSIDE.items():
        (COPY / page).write_bytes((ROOT / source).read_bytes().replace(b"](docs/", b"]("))
    (folder := COPY / "notebooks").mkdir()
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        text, made = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        text = text.replace('border="1" class="dataframe"', "")
        for name, content in {f"{path.stem}.md": text.encode(), **made["outputs"]}.items():
            (folder / name).write_bytes(content)


def for_the_site(markdown: str) -> str:
    """The pages are written as GitHub reads them: with `math` fences, and links to the files."""
    markdown = re.sub(r"\]\(\.\./(notebooks/\w+)\.ipynb", r"](\1.md", markdown)
    for source, page in OUTSIDE.items():
        markdown = re.sub(rf"\]\((\.\./)?{source}", f"]({page}", markdown)
    return re.sub(r"```math\n(.*?)```", r"$$\n\1$$", markdown, flags=re.DOTALL)


def with_mathml(content: str) -> str:
    def typeset(found: re.Match) -> str:
        display = "block" if found[1] == "div" else "inline"
        mathml = convert(html.unescape(found[2]), display=display)
        for plain, spaced in SPACING.items():
            mathml = mathml.replace(plain, spaced)
        return mathml

    pattern = r'<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(pattern, typeset, content, flags=re.DOTALL)


if __name__ == "__main__":
    gather()
    for page in COPY.rglob("*.md"):
        page.write_text(for_the_site(page.read_text("utf-8")), "utf-8")
    build = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    subprocess.run(build, cwd=ROOT, check=True)
    for page in ROOT.glob("site/**/*.html"):
        page.write_text(with_mathml(page.read_text("utf-8")), "utf-8")
