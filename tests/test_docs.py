"""The manual's code and the docstrings' examples run, and the manual's links lead somewhere."""

import doctest
import inspect
import re
import runpy

import matplotlib.pyplot as plt
import pytest
from helpers import ROOT
from statsmodels.base.model import Model

import nhpp_models as nm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [nm, nm.baselines, nm.datasets, nm.frailties, nm.plots, nm.records, nm.simulate]
PUBLIC = {name: getattr(module, name) for module in MODULES[::-1] for name in module.__all__}
NO_EXAMPLE = {
    # Categories of error, a refusal, and results that NHPPResults describes.
    *("DataError", "DataWarning", "FitWarning", "NHPPResults.get_nlfun"),
    *("ClassicalResults", "FrailtyResults", "GammaFrailtyResults", "NonparametricFrailtyResults"),
}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch):
    text, namespace = page.read_text(encoding="utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, namespace)
    plt.close("all")
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h).lower().replace(" ", "-")
                for h in re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            ]


def documented():
    """Every public class and function, and the methods that our result classes define, by name."""
    members = {name: value for name, value in PUBLIC.items() if callable(value)}
    for name, kind in list(members.items()):
        if inspect.isclass(kind) and name in nm.__all__ and not issubclass(kind, Model):
            methods = {key: value for key, value in vars(kind).items() if inspect.isfunction(value)}
            members.update({f"{name}.{key}": value for key, value in methods.items() if key[0] != "_"})
    return {name: value for name, value in members.items() if name not in NO_EXAMPLE}


DOCUMENTED = documented()


@pytest.mark.parametrize("name", DOCUMENTED)
def test_docstrings_name_the_parameters_and_have_an_example(name):
    member = DOCUMENTED[name]
    text = inspect.getdoc(member) or ""
    assert ">>>" in text
    if inspect.isfunction(member):
        signature = inspect.signature(member)
        described = " ".join(re.findall(r"^\S.*", text.partition("Parameters\n---")[2], re.MULTILINE))
        assert set(signature.parameters) - set(re.findall(r"\w+", described)) <= {"self"}
        assert "Returns\n---" in text or signature.return_annotation == "None"


@pytest.mark.slow
@pytest.mark.parametrize("name", DOCUMENTED)
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    member = DOCUMENTED[name]
    example = doctest.DocTestParser().get_doctest(member.__doc__, {member.__name__: member}, name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0
    plt.close("all")


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in PUBLIC if f"`{name}" not in manual] == []


def test_readme_shows_what_its_examples_print(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```\s+```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)
    assert len(examples) == 2
    names = {}
    for code, shown in examples:
        exec(code, names)
        printed = [line.rstrip() for line in capsys.readouterr().out.splitlines()]
        assert printed == shown.splitlines(), "Run docs/examples/readme.py to bring the README up to date."
    plt.close("all")


@pytest.mark.slow
def test_quickstart(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs" / "examples" / "quickstart.py"))
    assert "Forecast for 14,757 systems" in capsys.readouterr().out
    assert "2023-12-31" in (tmp_path / "report.html").read_text("utf-8")
