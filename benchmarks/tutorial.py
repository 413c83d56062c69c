"""Runs the code of docs/tutorial.md and your-model.md, and puts its output into those pages.

A `text` block that follows a Python block gets what that block printed. A picture PAGE-NAME.png
is the NAME.png that the code saved. It also draws docs/run.png, for the README's example.
"""

import contextlib
import io
import re
import runpy
import shutil
import tempfile
from pathlib import Path

from common.script import parser

from agents.experiments import compare, plot_run

DOCS = Path(__file__).resolve().parents[1] / "docs"
CODE_AND_OUTPUT = re.compile(r"^(```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.M | re.S)


def with_output(page):
    """Runs the page's Python blocks in the current folder, as one program."""
    names = {}

    def run(match):
        block, code, old_output = match.groups()
        script = Path(f"block_{match.start()}.py")
        script.write_text(code, "utf-8")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            names.update(runpy.run_path(str(script), names, "__main__"))
        return f"{block}\n```text\n{printed.getvalue().rstrip()}\n```\n" if old_output else block

    return CODE_AND_OUTPUT.sub(run, page)


def main():
    quick = parser(__doc__).parse_args().quick
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        target = Path(folder) if quick else DOCS
        for stem in ("tutorial", "your-model"):
            page = (DOCS / f"{stem}.md").read_text("utf-8")
            page = with_output(re.sub(r'(seeds"?[=:] ?)\d+', r"\g<1>3", page) if quick else page)
            (target / f"{stem}.md").write_text(page, "utf-8")
            for name in re.findall(rf"\({stem}-([\w-]+\.png)\)", page):
                shutil.copyfile(name, target / f"{stem}-{name}")
        results = compare("SubscriptionDecreasing-v0", seeds=3 if quick else 1000)
        plot_run(results).savefig(target / "run.png", dpi=110)


if __name__ == "__main__":
    main()
