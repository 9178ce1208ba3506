"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest
import typer

from beamloop.lab.bench.bench_file import load_settings
from beamloop.lab.cli import app
from support.cli import beamloop, in_process_json
from support.needs import PROJECT

PAGES = sorted(
    [PROJECT / "README.md", *PROJECT.glob("docs/**/*.md"), *PROJECT.glob("firmware_specs/*.md")]
)


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)
    return [block for kind, block in fenced if (kind or "sh") == language]


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


@pages_with("python")
def test_python_examples_run(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()


@pages_with("toml")
def test_bench_file_examples_load(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "bench.toml").write_text(block, encoding="utf-8")
        assert load_settings(tmp_path / "bench.toml").model_fields_set


def commands(text):
    """The arguments of each line that starts with `beamloop`."""
    lines = re.findall(r"^beamloop (.*)", text.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.slow
@pytest.mark.parametrize(("page", "block"), [("README.md", 3), ("docs/records.md", 0)])
def test_walkthroughs_run(page, block, tmp_path):
    steps = commands(blocks(PROJECT / page, "sh")[block])
    assert len(steps) >= 4
    for step in steps:
        seed = ["--seed", 1] if step[0] in ("run", "calibrate") else []
        beamloop(*step, *seed, cwd=tmp_path, status=int(step[0] == "check"))
    assert (tmp_path / "monday" / "report.html").exists()


@pages_with("sh")
def test_commands_that_need_a_bench_at_least_have_real_flags(page):
    known = typer.main.get_command(app).commands
    for name, *arguments in commands("\n".join(blocks(page, "sh"))):
        flags = {flag for each in known[name].params for flag in each.opts + each.secondary_opts}
        assert {word for word in arguments if word.startswith("--")} <= flags


def test_every_key_of_a_runs_json_is_explained():
    flags = "--seed 1 --search adaptive --bs-rows 4 --bs-chains 4 --bs-wiring blocks"
    runs = [flags, "--seed 1 --search sweep --bs-beam-book --bs-elements 8 --streams 1"]
    explained = set(re.findall(r"`(\w+)`", text_of(PROJECT / "docs/reference/output.md")))
    for run in (in_process_json("run", *flags.split()) for flags in runs):
        keys = {*run, *run["cost"], *(key.replace("aoa", "aod") for key in run["paths"][0])}
        assert keys - explained == set()


def anchors(page):
    titles = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(PROJECT)))
def test_links_lead_somewhere(page):
    broken = []
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text_of(page)):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}")
    assert broken == []
