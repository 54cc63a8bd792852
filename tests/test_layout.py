"""The rules of docs/architecture.md that lint-imports does not check."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("yourcast/**/*.py")
}
NODES = {name: list(ast.walk(ast.parse(path.read_text("utf-8")))) for name, path in FILES.items()}


def test_no_files_import_each_other_in_a_circle():
    imports = {
        name: {
            f"{node.module}.{alias.name}" if f"{node.module}.{alias.name}" in FILES else node.module
            for node in nodes
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        }
        for name, nodes in NODES.items()
    }
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("yourcast.results.fit_results") < order.index("yourcast.fit")


def test_no_two_classes_share_a_name():
    classes = (node for nodes in NODES.values() for node in nodes if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_test_lets_every_warning_pass():
    blanket = re.compile(r"""filterwarnings\("ignore(::|")|simplefilter\("ignore|action="ignore""")
    tests = (path for path in ROOT.glob("tests/**/*.py") if path.name != Path(__file__).name)
    assert [path.name for path in tests if blanket.search(path.read_text("utf-8"))] == []
