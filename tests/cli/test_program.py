"""Errors, warnings, files that must survive, and what needs a process of its own."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import click
import jax
import numpy as np
import pandas as pd
import platformdirs
import pytest

from sgcjax.cli import cache, main, opening
from sgcjax.cli.program import use_compilation_cache
from sgcjax.output import tables


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("regress absent.csv --outcome died", 2, "does not exist"),
        ("regress study.csv", 2, "--outcome"),
        ("regress study.csv --outcome dead", 1, "Did you mean 'died'"),
        ("regress study.csv --outcome died --level 95", 2, "--level"),
        ("regress study.csv --outcome died --adjust age", 2, "--marginal"),
        ("regress study.csv --outcome died --strength 1", 1, "Add --penalty ridge"),
        ("regress study.csv --outcome died --weights died", 1, "holds the weights"),
        ("regress study.csv --outcome died --memory lots", 1, "--memory 'lots'"),
        ("regress study.csv --outcome died --predictors ''", 1, "--predictors is empty"),
        ("regress study.csv --outcome died --predictors died", 2, "its own predictor"),
        ("pca study.csv --components 9", 1, "--components 9 is not possible"),
        ("pca study.csv -o nowhere/pca.csv", 1, "does not exist"),
        ("pca study.csv -o pca.doc", 1, "End its name in"),
        ("pca study.csv -o pca.csv --format json", 1, "contradicts"),
        ("pca study.csv -o same.csv --scores same.csv", 1, "would overwrite the output"),
        ("describe study.csv --sheet 2", 1, "does not apply"),
        ("impute study.csv --model study.csv", 1, "study.csv"),
    ],
)
def test_a_mistake_gets_one_message(run, line, status, message):
    assert message in run.error(line, status)
    assert os.listdir() == ["study.csv"]


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize("given", ["study.csv", "types.csv"])
def test_no_output_lands_on_an_input(run, link, given):
    Path("types.csv").write_text("column,type\n")
    before, name = Path(given).read_bytes(), f"./{given}"
    if link:
        link(given, name := "alias.csv")
    for command in ("describe -o", "impute -o", "pca --scores", "report -o", "correlate --plot"):
        assert "would overwrite the input" in run.error(
            f"{command} {name} study.csv --types types.csv"
        )
    assert Path(given).read_bytes() == before


def test_warnings_are_plain_lines_on_stderr(run, table):
    table.assign(one=1).to_csv("study.csv", index=False)
    result = run("correlate study.csv --format csv")
    assert result.stderr == "Warning: Left out of the model because constant or empty: 'one'.\n"
    assert result.stdout.startswith("column,died,")


def test_advice_names_options_and_not_arguments(run, table):
    awkward = {"town": np.resize(list("abc"), 500), "assay": ["lost", *range(499)]}
    for name, cells in awkward.items():
        table.assign(**{name: cells}).to_csv("study.csv", index=False)
        message = run.error(f"fit study.csv --columns age,{name} --covariates none")
        assert "--drop" in message
        assert "types file" in message
        assert "=" not in message


def test_an_interrupt_leaves_the_old_file(run, monkeypatch):
    def interrupted(path, _):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(tables, "_write_excel", interrupted)
    Path("types.xlsx").write_text("old")
    assert run.error("describe study.csv -o types.xlsx --force", 130) == "Interrupted."
    assert Path("types.xlsx").read_text() == "old"
    assert sorted(os.listdir()) == ["study.csv", "types.xlsx"]


@pytest.mark.parametrize("fate", ["discarded", "replaced"])
def test_an_interrupt_that_is_lost_still_stops_the_command(run, monkeypatch, fate):
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def read(*_, **__):
        if fate == "discarded":
            Finalised()
            for _ in range(600):
                time.sleep(0.1)
            Path("finished").touch()
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as error:
            raise ImportError("initialization failed") from error

    monkeypatch.setattr(opening, "open_table", read)
    # A test runner in the background starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run("describe study.csv", 130).stderr == "\nInterrupted.\n"
    finally:
        signal.signal(signal.SIGINT, before)
    assert not Path("finished").exists()


def test_a_missing_extra_gives_its_install_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert '[plot]"' in run.error("correlate study.csv --plot r.png")


def test_the_compilation_cache(tmp_path, monkeypatch):
    settings, home = {}, tmp_path / "home"
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name, **_: home / name)
    monkeypatch.delenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS")
    use_compilation_cache()
    assert settings == {"jax_persistent_cache_min_compile_time_secs": 0}
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    home.write_text("a file, in which no folder can be made")
    use_compilation_cache()
    assert "jax_compilation_cache_dir" not in settings
    home.unlink()
    use_compilation_cache()
    assert settings["jax_compilation_cache_dir"] == str(home / "sgcjax" / "kernels")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
@pytest.mark.parametrize("chosen", [False, True])
@pytest.mark.parametrize("mode", [0o777, 0o770, 0o1777, None])
def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch, chosen, mode):
    settings, folder = {}, tmp_path / "kernels"
    folder.mkdir()
    if mode:
        folder.chmod(mode)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
        if folder.stat().st_uid == 0:
            os.chown(folder, 1, -1)
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(folder))
    if not chosen:
        monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    with pytest.warns(UserWarning, match="Other users can write"):
        use_compilation_cache()
    assert settings == {"jax_enable_compilation_cache": False}


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done


def test_help_and_describe_import_no_jax(run):
    assert not re.search(
        "jax(lib)?$|pandas",
        python("-X", "importtime", "-m", "sgcjax", "regress", "--help").stderr.replace(
            "sgcjax", ""
        ),
        re.M,
    )
    assert (
        " jax\n" not in python("-X", "importtime", "-m", "sgcjax", "describe", "study.csv").stderr
    )


def test_an_unusable_cache_and_an_ascii_terminal_are_survived(run):
    arguments = "-m", "sgcjax", "regress", "study.csv", "--outcome", "age", "--predictors", "crp"
    done = python(*arguments, JAX_COMPILATION_CACHE_DIR="study.csv/cache", PYTHONIOENCODING="ascii")
    assert "Latent R" in done.stdout
    assert done.stderr == ""


def test_the_cache_is_trimmed_from_its_oldest_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 250)
    for name, used in {"b": 2, "a": 4, "d": 1, "c": 3}.items():
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (used, 0))
    cache.trim(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["a", "c"]


def test_damaged_cache_entries_are_replaced(run):
    arguments = "-m", "sgcjax", "correlate", "study.csv", "--columns", "age,died"
    first = python(*arguments, JAX_COMPILATION_CACHE_DIR="kernels")
    entries = list(Path("kernels").glob("*-cache"))
    assert entries
    for entry in entries:
        entry.write_bytes(b"cut short")
    second = python(*arguments, JAX_COMPILATION_CACHE_DIR="kernels")
    assert (second.stdout, second.stderr) == (first.stdout, "")
    assert b"cut short" not in [entry.read_bytes() for entry in entries]


def test_wildcards_are_not_expanded_on_windows(run, table, monkeypatch, capsys):
    table.rename(columns={"age": "s*"}).to_csv("study.csv", index=False)
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["sgcjax", "describe", "study.csv", "--drop", "s*"])
    main.main(standalone_mode=False)
    assert re.search(r"s\* +skip", capsys.readouterr().out)


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's ways to make a write fail")
@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("-o out.csv", "out.csv: File too large"),
        ("-o out.xlsx", "out.xlsx: File too large"),
        ("> /dev/full", "to standard output: No space left on device"),
    ],
)
def test_a_failed_write_names_its_target(run, table, ending, message):
    pd.concat([table.add_suffix(str(k)) for k in range(20)], axis=1).to_csv(
        "study.csv", index=False
    )
    line = f"ulimit -f 1; {shlex.quote(sys.executable)} -m sgcjax describe study.csv {ending}"
    done = subprocess.run(line, shell=True, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, f"Error: Cannot write {message}.\n")
    assert os.listdir() == ["study.csv"]


def examples():
    pages = (
        Path(__file__).parents[2] / "docs" / name
        for name in ("reference/command-line.md", "guide/plots.md")
    )
    texts = [page.read_text(encoding="utf-8") for page in pages]
    texts += [command.epilog for command in (main, *main.commands.values())]
    return re.findall(r"(?m)^ *sgcjax (.*)", "\n".join(texts).replace("\\\n", ""))


def test_every_example_parses(monkeypatch):
    monkeypatch.setattr(click.Path, "convert", lambda self, value, *_: value)
    used = set()
    for example in examples():
        name, *arguments = shlex.split(example, comments=True)
        main.commands[name].make_context(name, arguments)
        used.add(name)
    assert used == set(main.commands)
