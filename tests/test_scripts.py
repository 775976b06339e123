"""The study scripts, at their smallest sizes, against the paper."""

import csv

import pytest
from helpers import ROOT, python


def table(script, name, folder, *words):
    result = python(ROOT / "scripts" / script, "--output", folder, *words)
    assert (folder / f"{name}.png").stat().st_size > 0
    return list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines())), result.stdout


def test_reproduce_runs_a_study_once_and_carries_on(tmp_path):
    words = (
        ROOT / "scripts" / "reproduce.py",
        "--quick",
        "--output",
        tmp_path,
        "--only",
        "unknown_counts",
    )
    assert "| accuracy 96 | 46080 | 221184 | 165888 | 27648 |" in python(*words).stdout
    assert "accuracy 96" not in python(*words).stdout
    assert (tmp_path / "quick" / "report" / "unknown_counts.png").exists()


def test_accuracy_tables_take_petsc_options(tmp_path):
    rows, printed = table(
        "accuracy_tables.py", "accuracy", tmp_path, "--max-cells", 48, "-snes_converged_reason"
    )
    assert len(rows) == 6
    assert all(abs(float(row["difference_percent"])) < 1 for row in rows)
    assert "CONVERGED_FNORM_ABS" in printed


def test_hdg_needs_four_times_the_unknowns_for_the_same_error(tmp_path):
    (_, edg, _, hdg), _ = table(
        "error_against_unknowns.py", "error_against_unknowns", tmp_path, "--max-cells", 48
    )
    assert int(hdg["unknowns"]) == 4 * int(edg["unknowns"]) == 12 * 48**2
    assert float(hdg["l2_error"]) == pytest.approx(float(edg["l2_error"]), rel=0.01)


def test_only_the_papers_bad_taus_raise_the_energy(tmp_path):
    rows, _ = table("stabilisation.py", "stabilisation", tmp_path)
    assert [float(row["largest rise in a step"]) > 1e-10 for row in rows] == [
        False,
        True,
        True,
        True,
    ]
