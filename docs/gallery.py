"""Draws the pictures of the gallery, the README and the tutorial. Run it from the project's root."""

import re
import shlex
import sys
import tempfile
from pathlib import Path

from PIL import Image

import pipeline

HERE = Path(__file__).parent
_LOAD = ["target=scipy(name=gamma, params.a=3)", "estimand=probability(of=x > 20)"]
_COMPARISONS = [
    (["compare", "+experiment=normal_tail", "plots=false"], "proposals.png", "proposals.png"),
    (["compare", *_LOAD, "plots=false"], "proposals.png", "tutorial.png"),
]


def entries() -> list[tuple[list[str], str, str]]:
    """Each command's words, the plot that the page shows of it, and that picture's path."""
    page = (HERE / "gallery.md").read_text(encoding="utf-8")
    found = re.findall(r"python -m pipeline (.+)\n```\n\n!\[(.+)\]\((.+)\)", page)
    return [(shlex.split(words), plot, picture) for words, plot, picture in found]


def draw(words: list[str], plot: str, picture: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        places = [f"hydra.run.dir={folder}", f"hydra.sweep.dir={folder}"]
        pipeline.run([*words, "tracking.enabled=false", *places])
        with Image.open(Path(folder, plot)) as image:
            picture.parent.mkdir(exist_ok=True)
            image.convert("RGB").reduce(2).quantize(128).save(picture, optimize=True)


if __name__ == "__main__":
    for words, plot, picture in (*entries(), *_COMPARISONS):
        if not sys.argv[1:] or Path(picture).stem in sys.argv[1:]:
            draw(words, plot, HERE / picture)
