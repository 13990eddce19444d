import ast
from pathlib import Path

ROOT = Path(__file__).parents[2]


def decorators(node):
    return " ".join(map(ast.unparse, getattr(node, "decorator_list", ())))


def test_python_never_calls_a_kernel_that_has_no_wrapper_for_it():
    """Such a call would crash the interpreter."""
    trees = {path: ast.parse(path.read_bytes()) for top in ("dsp", "stream") for path in (ROOT / top).rglob("*.py")}
    inner = {
        path.stem: {node.name for node in tree.body if decorators(node).startswith(("inner", "compiled(inner"))}
        for path, tree in trees.items()
    }
    assert sum(map(len, inner.values())) > 20
    for path, tree in trees.items():
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        names = inner[path.stem] | {
            alias.name
            for node in imports
            for alias in node.names
            if alias.name in inner.get(node.module.split(".")[-1], ())
        }
        plain = [
            node for node in tree.body if not any(word in decorators(node) for word in ("inner", "kernel", "compiled"))
        ]
        used = {name.id for node in plain for name in ast.walk(node) if isinstance(name, ast.Name)}
        assert not used & names, path.name
