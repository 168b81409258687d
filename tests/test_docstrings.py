"""Every public name has a numpydoc docstring, with an example that runs."""

import doctest
import inspect

import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString
from sklearn.datasets import load_iris

import gbdask

ESTIMATORS = [gbdask.GBClustering, gbdask.GBDPC, gbdask.GBSC, gbdask.GranularBalls]


def own_members(owner):
    """By name. Those that scikit-learn provides are left to it."""
    bases = [base for base in reversed(owner.__mro__) if base.__module__.startswith("gbdask")]
    return {name: v for base in bases for name, v in vars(base).items() if name[0] != "_"}


def public_callables():
    """A method that several classes share is listed once."""
    found = {}
    for name in set(gbdask.__all__) - {"__version__"}:
        found[name] = value = getattr(gbdask, name)
        for member in own_members(value).values() if inspect.isclass(value) else ():
            if inspect.isfunction(method := getattr(member, "fn", member)):  # see available_if
                found[method.__qualname__] = method
    return dict(sorted(found.items()))


def names_in(section):
    return {name.strip() for entry in section for name in (entry.name or entry.type).split(",")}


PUBLIC = public_callables()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__ or "", {}, name, None, None)
    assert NumpyDocString(PUBLIC[name].__doc__ or "")["Examples"], "it has no Examples section"
    report, flags = [], doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.DocTestRunner(optionflags=flags).run(example, out=report.append)
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", sorted(set(PUBLIC) - {"GbdaskError", "Result"}))
def test_the_parameters_are_those_documented(name):
    documented = names_in(NumpyDocString(inspect.getdoc(PUBLIC[name]))["Parameters"])
    parameters = set(inspect.signature(PUBLIC[name]).parameters) - {"self"}
    assert {entry.lstrip("*") for entry in documented} == parameters


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_every_fitted_attribute_is_documented(kind):
    fitted = kind().fit(load_iris(as_frame=True).data)
    attributes = {name for name in [*vars(fitted), *own_members(kind)] if name.endswith("_")}
    assert attributes <= names_in(NumpyDocString(inspect.getdoc(kind))["Attributes"])


def test_every_property_of_a_result_is_documented_and_in_its_example():
    example = "\n".join(NumpyDocString(inspect.getdoc(gbdask.Result))["Examples"])
    for name, member in own_members(gbdask.Result).items():
        if isinstance(member, property):
            assert member.__doc__ and f"result.{name}" in example, name
