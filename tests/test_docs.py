"""The examples of the README and the manual, run as a reader would run them, and every link."""

import doctest
import importlib
import json
import re
import shutil
from pathlib import Path

import pytest

from examples.simulate import write_logs
from hingeprox import Model
from tests.clients.support import run_page, shows

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_readme_s_job(server, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert run_page("README.md", server.url, tmp_path)
    assert "double predict(" in (tmp_path / "probe.c").read_text()


@pytest.mark.parametrize("guide", sorted((ROOT / "docs/guides").glob("*.md")), ids=lambda guide: guide.stem)
def test_a_guide_prints_what_it_shows(server, tmp_path, guide):
    if "gcc " in guide.read_text() and not shutil.which("gcc"):
        pytest.skip("no C compiler")
    write_logs(tmp_path)
    assert run_page(guide, server.url, tmp_path)


@pytest.mark.parametrize("page", ["docs/cli.md", "docs/python.md"])
def test_a_reference_page_s_examples_run(server, tmp_path, page):
    assert run_page(page, server.url, tmp_path)


@pytest.mark.parametrize("page", ["docs/spec.md", "docs/time.md"])
def test_a_page_s_specs_are_valid(page):
    blocks = map(json.loads, re.findall(r"^```json\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE))
    assert [Model({"target": "y", "features": ["x"]} | block) for block in blocks]


def test_shown_output_may_leave_out_anything_but_a_warning():
    printed = "3 rows learned\nok, rmse 1.001\nx 2.5\n"
    assert all(shows(shown, printed) for shown in (printed, "... rmse 1.0 ...", "3 rows ... ok ... 2.5"))
    assert not any(shows(shown, printed) for shown in ("... rmse 1.1 ...", "ok ...", "... ok", "... x ... ok ..."))
    assert not shows("... rmse 1.0 ...", f"warning: stuck\n{printed}")


def modules_with_examples():
    sources = (path for path in sorted((ROOT / "service").rglob("*.py")) if ">>> " in path.read_text())
    return [".".join(path.relative_to(ROOT / "service").with_suffix("").parts) for path in sources]


@pytest.mark.parametrize("module", modules_with_examples())
def test_the_examples_in_docstrings(module):
    loaded = importlib.import_module(module)
    assert doctest.testmod(loaded) == (0, Path(loaded.__file__).read_text().count(">>> "))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
