"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import fields
from typing import get_args

import pytest
import typer

from beamloop.controller.causes import Kind
from beamloop.emulator import ArrayFlaws, Flaws
from beamloop.lab.bench.bench_file import load_settings
from beamloop.lab.cli import app
from support.cli import beamloop, in_process, in_process_json, serving
from support.kits import require_libiio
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


@pytest.mark.slow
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
def test_the_walk_through_records_runs(tmp_path):
    for step in commands(blocks(PROJECT / "docs/how-to/records.md", "sh")[0]):
        beamloop(*step, *["--seed", 1] * (step[0] == "run"), cwd=tmp_path)
    assert {"report.html", "record.mat"} < {file.name for file in (tmp_path / "monday").iterdir()}


def steps(page):
    """Each command of a page, with the output that is shown under it."""
    shown = r"^```sh\n(beamloop [^`]*)```\n(?:\n```text\n(.*?)^```)?"
    found = re.findall(shown, text_of(PROJECT / page), re.DOTALL | re.MULTILINE)
    return [(commands(command)[0], output) for command, output in found]


def assert_printed(shown, printed):
    """The same words in the same order, whatever the numbers. `...` stands for lines left out."""

    def words(text):
        return " ".join(re.sub(r"[-+]?\d[\d.,]*( m?s\b)?", "#", text).split())

    assert re.search(
        ".*".join(re.escape(words(part)) for part in shown.split("...")), words(printed)
    )


def test_the_readme_shows_what_a_run_prints(tmp_path):
    ((command, shown),) = steps("README.md")
    assert "rate" in shown
    assert_printed(shown, in_process(*command, cwd=tmp_path).stdout)


@pytest.mark.slow
def test_the_tutorial_runs_as_shown(tmp_path):
    require_libiio()
    printed, bench = {}, tmp_path / "bench.toml"
    with ExitStack() as kit:
        for command, shown in steps("docs/tutorial.md"):
            if command[0] == "emulate":  # on free ports, which the bench file has to follow
                kit.close()
                command[command.index("--port") + 1] = 0
                uris = kit.enter_context(serving(*command))
                continue
            for key, uri in uris.items() if bench.exists() else ():
                bench.write_text(re.sub(f"(?m)^{key} = .*", f'{key} = "{uri}"', text_of(bench)))
            output = beamloop(*command, cwd=tmp_path, status=int(command[0] == "check")).stdout
            assert_printed(shown, output)
            printed.setdefault(command[0], []).append(output)
    found, followed = (
        [float(each) for each in re.search(r"(\S+)° ±\S+ +(\S+) dB", output).groups()]
        for output in (printed["run"][1], printed["track"][0])
    )
    assert found[0] == pytest.approx(25, abs=0.5)
    assert followed[0] != found[0] and followed[1] == pytest.approx(found[1], abs=1)
    assert (tmp_path / "first-run" / "report.html").exists()


def test_every_finding_and_every_flaw_is_explained():
    def named(page):
        return set(re.findall(r"`([\w-]+)", text_of(PROJECT / "docs/how-to" / page)))

    assert set(get_args(Kind)) - named("check.md") == set()
    assert {each.name for each in fields(Flaws) + fields(ArrayFlaws)} - named(
        "emulator.md"
    ) == set()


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
