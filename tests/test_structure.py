"""The rules of docs/architecture.md that the layers in pyproject.toml cannot state."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

PACKAGE = Path(__file__).parents[1] / "skopf"
# Where an estimator's insides may be known: its own code, its files, and the interface itself.
INSIDERS = ("estimators", "persistence", "_old_pickles.py", "interface")
# Transformers have attributes of the same names as estimators.
NOT_ABOUT_ESTIMATORS = {"feature_names_in_"}


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("skopf", cache_dir=None)  # With imports for types and in functions.
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "skopf.nn.training" in imports["skopf.estimators.policy"]
    TopologicalSorter(imports).prepare()  # Its error lists the circle.


def estimators_names():
    """The estimators' classes, and the attributes that they define or use on themselves."""
    classes, attributes = {"DispatchEstimator"}, set()
    nodes = [
        node
        for path in PACKAGE.glob("estimators/*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef)
    ]
    for _ in nodes:
        classes |= {node.name for node in nodes if classes & set(map(ast.unparse, node.bases))}
    for part in (part for node in nodes if node.name in classes for part in ast.walk(node)):
        if isinstance(part, ast.FunctionDef):
            attributes.add(part.name)
        elif isinstance(part, ast.Attribute) and ast.unparse(part.value) == "self":
            attributes.add(part.attr)
    return classes, attributes - NOT_ABOUT_ESTIMATORS


CLASSES, ATTRIBUTES = estimators_names()


def breaches(source):
    nodes = list(ast.walk(ast.parse(source)))
    # A file may use a private name that it defines itself, whatever else has that name.
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {n.attr for n in nodes if isinstance(n, ast.Attribute) and type(n.ctx) is ast.Store}
    for node in nodes:
        if isinstance(node, ast.Attribute) and node.attr in ATTRIBUTES - own:
            is_private = node.attr.startswith("_") and node.attr not in ("__init__", "__dict__")
            if is_private and ast.unparse(node.value) not in ("self", "super()"):
                yield ast.unparse(node)
        elif isinstance(node, ast.Call) and len(node.args) > 1:
            function, asked = ast.unparse(node.func), list(ast.walk(node.args[1]))
            if function in ("isinstance", "issubclass"):
                names = {ast.unparse(part).rpartition(".")[2] for part in asked} & CLASSES
            elif function in ("getattr", "hasattr"):
                names = {part.value for part in asked if type(part) is ast.Constant} & ATTRIBUTES
            else:
                continue
            if names:
                yield ast.unparse(node)


@pytest.mark.parametrize(
    "source",
    [
        "isinstance(model, skopf.SAASolver)",
        "isinstance(model, (int, TwoStageDCOPFRegressor))",
        "query.estimator._fitted_params",
        "getattr(model, 'architecture_', None)",
        "hasattr(model, '_read')",
    ],
)
def test_a_breach_of_the_interface_is_noticed(source):
    assert list(breaches(source)) == [source]


def test_estimators_are_reached_only_through_the_interface():
    files = [p for p in PACKAGE.rglob("*.py") if p.relative_to(PACKAGE).parts[0] not in INSIDERS]
    found = [(path.name, breach) for path in files for breach in breaches(path.read_text())]
    assert files and not found
