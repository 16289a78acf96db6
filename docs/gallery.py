"""Draws the pictures of gallery.md, by the commands on that page. Run it from the project's root."""

import re
import shlex
import sys
import tempfile
from pathlib import Path

from PIL import Image

import pipeline

HERE = Path(__file__).parent


def entries() -> list[tuple[list[str], str, str]]:
    """Each command's words, the plot that the page shows of it, and that picture's path."""
    page = (HERE / "gallery.md").read_text(encoding="utf-8")
    found = re.findall(r"python -m pipeline (.+)\n```\n\n!\[(.+)\]\((.+)\)", page)
    return [(shlex.split(words), plot, picture) for words, plot, picture in found]


def draw(words: list[str], plot: str, picture: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        pipeline.run([*words, "tracking.enabled=false", f"hydra.run.dir={folder}"])
        with Image.open(Path(folder, plot)) as image:
            picture.parent.mkdir(exist_ok=True)
            image.convert("RGB").reduce(2).quantize(128).save(picture, optimize=True)


if __name__ == "__main__":
    for words, plot, picture in entries():
        if not sys.argv[1:] or Path(picture).stem in sys.argv[1:]:
            draw(words, plot, HERE / picture)
