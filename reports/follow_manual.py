"""Follow a page of the manual as its reader would. The tests do so with every page.

As a script, this follows the tutorial and the guide to fitting, and saves their pictures.
"""

import doctest
import io
import re
import runpy
import shlex
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from glob import glob
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from PIL import Image

from septa import read_case
from septa.cli import app

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent / "docs"
BAD_INPUT = 2
PICTURES = {
    "tutorial_exact": "exact.png",
    "tutorial_report": "report.png",
    "tutorial_errors": "faulty/figures/evolve.png",
    "tutorial_convergence": "mended/figures/convergence.png",
    "fit": "fit.png",
}


def follow(page: Path) -> dict[str, Any]:
    """In the current folder. Returns the namespace that the page's `python` blocks share.

    A block that starts `# name.ext` is saved as that file, and a `diff` edits the file last saved.
    Each command of a `console` block must print what is shown, where `...` stands for any text.
    """
    namespace, saved = {"__name__": "docs"}, Path()
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if named := re.match(r"# (\w+\.\w+)\n", text):
            (saved := Path(named[1])).write_text(text, "utf-8")
        if language == "python":
            code = compile(text, page.name, "exec")
            if not named:
                exec(code, namespace)
        elif language == "toml":
            Path("page.toml").write_text(text, "utf-8")
            read_case("page.toml")
        elif language == "diff":
            edit(saved, text)
        elif language == "console":
            for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", text):
                require_output(command, shown)
    return namespace


def edit(file: Path, diff: str) -> None:
    lines, text = diff.splitlines(keepends=True), file.read_text("utf-8")
    old, new = ("".join(line[1:] for line in lines if line[0] != mark) for mark in "+-")
    assert text.count(old) == 1, f"{file} does not have, once:\n{old}"
    file.write_text(text.replace(old, new), "utf-8")


def require_output(command: str, shown: str) -> None:
    printed = output_of(command)
    loosely = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, printed, loosely), f"$ {command}\n{printed}"


def output_of(command: str) -> str:
    """septa and Python run in this process, which saves their start."""
    words = [each for word in shlex.split(command) for each in sorted(glob(word)) or [word]]
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        if words[0] == "python":
            runpy.run_path(words[1], run_name="__main__")
        elif words[0] != "septa":
            return subprocess.check_output(words, encoding="utf-8")
        elif app(words[1:], standalone_mode=False) == BAD_INPUT:
            return errors.getvalue()
    return out.getvalue()


def main() -> None:
    with TemporaryDirectory() as folder, chdir(folder):
        follow(DOCS / "tutorial.md")
        follow(DOCS / "how-to/fit.md")
        screenshot = [HERE / "screenshot.py", "faulty/report.html", "report.png", "--height=520"]
        subprocess.run([sys.executable, *screenshot], check=True)
        for name, path in PICTURES.items():
            with Image.open(path) as picture:  # a palette keeps the file small
                picture.convert("RGB").quantize().save(DOCS / "images" / f"{name}.png")


if __name__ == "__main__":
    main()
