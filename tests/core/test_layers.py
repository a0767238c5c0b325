import ast
import functools
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import pytest

import acc_jax

PACKAGE = Path(acc_jax.__file__).parent
LAYERS = ["_core", "laws", "vehicles", "scenarios", "monitors", "solve", "backends"]
LAYERS += ["macro recordings", "studies export", "tuning", "paper lanefree", "workflows"]
LAYERS += ["plot", "reports", "cli"]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer.split()}


@functools.cache
def parsed(path):
    wanted = ast.Import | ast.ImportFrom | ast.ClassDef
    return [x for x in ast.walk(ast.parse(path.read_bytes())) if isinstance(x, wanted)]


def nodes(folder="*"):
    for path in PACKAGE.glob(f"{folder}/**/*.py*"):
        for node in parsed(path) if path.suffix != ".pyc" else ():
            yield path.relative_to(PACKAGE).parts, node


def imports():
    """Each file's folders, with every top folder or library that it imports."""
    for (*folders, _), node in nodes():
        if isinstance(node, ast.ImportFrom) and node.level in (0, len(folders) + 1):
            names = [node.module] if node.module else [alias.name for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from ((tuple(folders), name.split(".")[0]) for name in names)


def test_imports_run_one_way():
    inner = {(user[0], used) for user, used in imports() if used in HEIGHT}
    assert ("tuning", "studies") in inner and {user for user, _ in inner} <= set(HEIGHT)
    assert {(user, used) for user, used in inner if HEIGHT[used] >= HEIGHT[user]} == set()


def import_graph(folder):
    """The modules that each module imports, also inside functions and under TYPE_CHECKING."""
    graph = {}
    for (*folders, file), node in nodes(folder):
        package = ".".join(["acc_jax", *folders])
        module = f"{package}.{Path(file).stem}".removesuffix(".__init__")
        used = graph.setdefault(module, set())
        if isinstance(node, ast.Import):
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                path = PACKAGE.parent.joinpath(*source.split("."), alias.name)
                is_module = path.is_dir() or path.with_suffix(".py").exists()
                used.add(f"{source}.{alias.name}" if is_module else source)
    return graph


@pytest.mark.parametrize("folder", HEIGHT)
def test_no_folder_has_an_import_cycle(folder):
    graphlib.TopologicalSorter(import_graph(folder)).prepare()  # Its error lists the cycle.


def test_no_two_classes_share_a_name():
    names = [x.name for _, x in nodes() if isinstance(x, ast.ClassDef) and x.name[0] != "_"]
    # `Status` and `macro.Status` are both public.
    assert {name for name in names if names.count(name) > 1} == {"Status"}


def test_only_plot_imports_matplotlib():
    assert {user[0] for user, used in imports() if used == "matplotlib"} == {"plot"}


def test_the_native_backend_knows_nothing_of_traffic():
    for path, node in nodes("backends/native"):
        if isinstance(node, ast.ImportFrom) and node.module != "_core._jax_internals":
            assert node.level <= (2 if "rows" in path else 1), path
    assert {user for user, used in imports() if used == "llvmlite"} == {("backends", "native")}
