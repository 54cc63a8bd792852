"""Make the manual's pictures and printed output, by running the code on its pages.

    python examples/manual_pictures.py [PAGE.md ...]

What follows a block of code on a page, up to the next block of code, shows its results. A block
marked ``output`` gets what the code printed, and the pictures get the figures that it drew, in
order. The pictures in `SCREENSHOTS` are of a report instead, and need Playwright and Chromium.
"""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib import pyplot
from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"
# The report's folder, and the first and last of its elements to show.
SCREENSHOTS = {
    "report.png": ("results", "header", "#charts"),
    "report-map.png": ("simulated", "#map", "#map"),
}
DOTS_PER_INCH = 80
MOST_BYTES = 100_000
CODE = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
OUTPUT = re.compile(r"^```output\n.*?^```", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r"!\[[^]]*]\(pictures/([^)]+)\)")


@dataclass(frozen=True)
class Step:
    """A block of code, and the text from there to the next."""

    language: str
    code: str
    after: str

    @property
    def pictures(self) -> list[str]:
        return PICTURE.findall(self.after)


def parse(page: Path) -> tuple[str, list[Step]]:
    """The text before the first block of code, and the steps."""
    opening, *parts = CODE.split(page.read_text("utf-8"))
    return opening, [Step(*parts[start : start + 3]) for start in range(0, len(parts), 3)]


def shows_results(page: Path) -> bool:
    return any(step.pictures or OUTPUT.search(step.after) for step in parse(page)[1])


def refresh(page: Path) -> None:
    """Run a page's code in an empty folder, and rewrite its output and its pictures."""
    text, steps = parse(page)
    names = {"__name__": "__main__"}
    with TemporaryDirectory() as folder, chdir(folder):
        for step in steps:
            printed = run(step, names).strip("\n")
            save_pictures(step, page)
            after = f"```output\n{printed}\n```".join(OUTPUT.split(step.after))
            text += f"```{step.language}\n{step.code}```{after}"
    page.write_text(text, "utf-8")


def run(step: Step, names: dict[str, object]) -> str:
    """Return what the code prints. A run file that starts with its own name is saved under it."""
    with redirect_stdout(io.StringIO()) as printed:
        if step.language == "python":
            exec(step.code, names)
        elif step.language == "sh":
            for line in re.findall(r"^yourcast .*", step.code, re.MULTILINE):
                words = [sys.executable, "-m", *shlex.split(line)]
                settings = os.environ | {"PYTHONUTF8": "1"}
                print(subprocess.check_output(words, encoding="utf-8", env=settings), end="")
        elif named := re.match(r"# (\S+\.toml)\n", step.code):
            Path(named[1]).write_text(step.code, "utf-8")
    return re.sub(r" +$", "", printed.getvalue(), flags=re.MULTILINE)


def save_pictures(step: Step, page: Path) -> None:
    figures = [pyplot.figure(number) for number in pyplot.get_fignums()]
    pyplot.close("all")
    plots = [name for name in step.pictures if name not in SCREENSHOTS]
    if plots and len(plots) != len(figures):
        sys.exit(f"{page.name}: the code for {', '.join(plots)} draws {len(figures)} figure(s).")
    for name in step.pictures:
        png = io.BytesIO()
        if name in SCREENSHOTS:
            png.write(screenshot(*SCREENSHOTS[name]))
        else:
            figures.pop(0).savefig(png, dpi=DOTS_PER_INCH)
        path, picture = page.parent / "pictures" / name, Image.open(png).convert("RGB")
        picture.save(path, optimize=True)
        if path.stat().st_size > MOST_BYTES:
            picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def screenshot(folder: str, first: str, last: str) -> bytes:
    from playwright.sync_api import sync_playwright

    installed = shutil.which("chromium") or shutil.which("chromium-browser")
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=installed, args=offline)
        tab = browser.new_page(offline=True, viewport={"width": 1000, "height": 800})
        tab.goto(Path(folder, "report.html").resolve().as_uri())
        tab.wait_for_selector("#charts svg")
        start, end = (tab.locator(part).bounding_box() for part in (first, last))
        top, bottom = start["y"] - 10, end["y"] + end["height"]
        return tab.screenshot(
            full_page=True, clip={"x": 0, "y": top, "width": 1000, "height": bottom - top}
        )


if __name__ == "__main__":
    pyplot.switch_backend("agg")
    given = [Path(name).resolve() for name in sys.argv[1:]]
    for page in given or filter(shows_results, sorted(DOCS.glob("*.md"))):
        print(page.name)
        refresh(page)
