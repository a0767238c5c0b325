import ast
from pathlib import Path

import acc_jax

PACKAGE = Path(acc_jax.__file__).parent
LAYERS = ["_core", "laws", "vehicles", "scenarios", "monitors", "solve", "backends"]
LAYERS += ["macro recordings", "studies export", "tuning", "paper", "plot", "cli"]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer.split()}


def nodes(folder="*"):
    for path in PACKAGE.glob(f"{folder}/**/*.py*"):
        for node in ast.walk(ast.parse(path.read_bytes())) if path.suffix != ".pyc" else ():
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


def test_no_two_classes_share_a_name():
    names = [x.name for _, x in nodes() if isinstance(x, ast.ClassDef) and x.name[0] != "_"]
    # `Status` and `macro.Status` are both public.
    assert {name for name in names if names.count(name) > 1} == {"Status"}


def test_only_plot_imports_matplotlib():
    assert {user[0] for user, used in imports() if used == "matplotlib"} == {"plot"}


def test_the_native_backend_knows_nothing_of_traffic():
    for path, node in nodes("backends/native"):
        if isinstance(node, ast.ImportFrom):
            assert node.level <= (2 if "rows" in path else 1), path
    assert {user for user, used in imports() if used == "llvmlite"} == {("backends", "native")}
