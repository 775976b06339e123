"""The manual against the code."""

import ast
import inspect
import re
import shlex
import tomllib
import typing

import pytest
from helpers import ROOT, small_case

import pfc_firedrake as pfc
from pfc_firedrake.case.schema import Case
from pfc_firedrake.case.values import Table
from pfc_firedrake.commands import parse

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(language):
    return [
        pytest.param(text, id=f"{page.name} {index}")
        for page in PAGES
        for index, text in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
        )
    ]


@pytest.mark.parametrize("text", examples("python"))
def test_python_examples_run_and_lose_energy(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(text, names)
    simulation = names["simulation"]
    assert simulation.time > 0
    before = simulation.energy
    simulation.advance()
    assert simulation.energy < before


@pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")
@pytest.mark.parametrize("text", examples("toml"))
def test_case_examples_run_without_a_warning(text, tmp_path):
    simulation = pfc.run_case(small_case(tmp_path, text), tmp_path / "run")
    assert simulation.time == tomllib.loads(text)["time"]["end"]


def test_documented_commands_parse():
    lines = [
        line
        for page in PAGES
        for line in re.findall(r"(?m)^    (?:scripts/|srun )?pfc ([^[#$\n]*)", page.read_text())
    ]
    assert len(lines) > 5
    for line in lines:
        request, _ = parse(shlex.split(line))
        assert request.command.__name__ == "_" + line.split()[0]


def keys_of(table, prefix=""):
    for name, field in table.model_fields.items():
        kinds = (field.annotation, *typing.get_args(field.annotation))
        inner = [kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, Table)]
        yield from keys_of(inner[0], f"{prefix}{name}.") if inner else [(prefix + name, field)]


def test_the_key_reference_has_every_key_with_its_default():
    documented = dict(
        re.findall(r"(?m)^\| `([a-z_.]+)` \|(.*?)\|", (ROOT / "docs" / "cases.md").read_text())
    )
    keys = {key: field for key, field in keys_of(Case) if key != "versions"}
    assert documented.keys() == keys.keys()
    for key, field in keys.items():
        text = documented[key].strip(" `")
        if field.is_required() or field.default is None:
            assert text == "required" * field.is_required(), key
        else:
            default = list(field.default) if isinstance(field.default, tuple) else field.default
            assert tomllib.loads(f"value = {text}")["value"] == default, key


def test_the_api_page_names_the_whole_api():
    page = (ROOT / "docs" / "python.md").read_text()
    members = [name for name in vars(pfc.Simulation) if not name.startswith("_")]
    for name in [*pfc.__all__, *members]:
        assert re.search(rf"`{name}\b", page), name
    assert all(getattr(pfc, name).__name__ == name for name in pfc.__all__)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_each_layer_imports_only_those_before_it():
    layers = "errors environment parallel case storage discretisation solvers stepping".split()
    layers += ["output", "analysis", "runner", "commands", "cli", "__main__"]
    package = ROOT / "pfc_firedrake"
    for file in set(package.rglob("*.py")) - {package / "__init__.py"}:
        parts = file.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                assert layers.index(node.module.split(".")[0]) <= layers.index(parts[0]), file
