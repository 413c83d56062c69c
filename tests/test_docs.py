"""The README and the docs run as they are written, and their links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from agents.experiments import compare
from agents.experiments.cli import main
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    found = re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return [(language, code) for language, code in found if not code.startswith("# Not run")]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for number, (language, code) in enumerate(blocks(page)):
        if language == "python":
            Path(f"{number}.py").write_text(code, "utf-8")
            names = runpy.run_path(f"{number}.py", names, "__main__")
        elif language == "toml":
            Path(code.split()[1]).write_text(code, "utf-8")
        else:
            for arguments in re.findall(r"(?:^|/)fidelity-gym (.*)", code, re.M):
                assert main(shlex.split(arguments, comments=True)) == 0


@pytest.mark.parametrize(
    ("env_id", "instances"),
    [
        ("LoyaltyCoupon-v0", None),
        ("LoyaltyCoupon-v0", "random"),
        ("SubscriptionStepAdversarial-v0", None),
    ],
)
def test_the_plain_compare_equals_the_real_one(env_id, instances):
    ((_, code),) = blocks(ROOT / "docs" / "architecture.md")
    exec(code, names := {})
    plain = names["plain_compare"](env_id, ["ucb", "random"], 3, horizon=60, instances=instances)
    real = compare(env_id, ["ucb", "random"], 3, {"horizon": 60}, instances=instances).final
    assert plain == [
        pytest.approx(row, abs=1e-11) for row in real[list(plain[0])].to_dict("records")
    ]


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
