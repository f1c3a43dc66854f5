"""Labels beyond ASCII, on their way through a pipe and into LaTeX."""

import io
import shutil
import subprocess
import sys
import unicodedata

import pytest

import study
from study.analysis.tables.latex import write_latex
from study.analysis.tables.table import Column, Display, Table
from study.cli import main

LABELS = ["Müller", "λ-shift"]


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    methods = [{"name": "dyadic", "label": label} for label in LABELS]
    config = {"plants": 4, "metrics": "core", "methods": methods, "cases": [{"n": 2, "m": 2}]}
    study.run(config, out := tmp_path_factory.mktemp("labels") / "s.zarr", client=client, progress=False)
    return str(out)


def printed(*words, stream="stdout", terminal=False):
    """The bytes that a command writes where the locale is that of a Western Windows."""
    pipe = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    pipe.isatty = lambda: terminal
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(sys, stream, pipe)
        main(list(words))
    return pipe.buffer.getvalue()


def compile_latex(body, folder):
    page = rb"\documentclass{article}\usepackage{booktabs}\begin{document}" + body + rb"\end{document}"
    (folder / "t.tex").write_bytes(page)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    return (folder / "t.log").read_text(encoding="latin-1")


@pytest.mark.parametrize("format", ["table", "csv", "markdown"])
def test_a_pipe_gets_utf8(store, format):
    text = printed("table", store, "--format", format).decode()
    assert all(label in text for label in LABELS)


def test_so_does_standard_error():
    assert "λü" in printed("status", "λü.zarr", stream="stderr").decode()


def test_a_terminal_keeps_its_encoding(store):
    text = printed("table", store, terminal=True).decode("cp1252")
    assert "Müller" in text and r"\u03bb-shift" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex with booktabs")
def test_a_redirected_table_compiles(store, tmp_path):
    table = printed("table", store, "--format", "latex")
    assert "Müller" in table.decode() and rb"\lambda" in table
    assert "Missing character" not in compile_latex(table, tmp_path)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex with booktabs")
def test_greek_and_signs_compile_in_text_and_in_mathematics(tmp_path):
    greek = "".join(map(chr, range(0x3B1, 0x3CA)))
    labels = [greek, greek.upper(), "Παπαδόπουλος", "ΐϑϕϖϵµ", "H∞ H₂ 10⁻³ ≤≥≠≈±∆∂‖"]
    labels += [unicodedata.normalize("NFD", "Müller"), Display("$x_λ^2 ≤ Ω$"), Display("$H₂^λ$")]
    table = Table("λ", [Column("λ", labels, label=True), Column("ζ\nω", range(len(labels)))], warning="Δ")
    assert "Missing character" not in compile_latex(write_latex(table).encode(), tmp_path)
