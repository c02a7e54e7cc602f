"""What the import rules cannot say: no cycle of modules, and no family named outside its folder."""

import ast
import graphlib
from pathlib import Path

import grimp

import cab_worker
from cab_shared.families import FAMILIES

WORKER = Path(cab_worker.__file__).parent


def test_no_modules_import_each_other():
    packages = ("cab", "cab_shared", "cab_worker")
    graph = grimp.build_graph(*packages, exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_the_worker_names_a_family_only_in_its_folder():
    named = [
        (path.name, node.value)
        for path in WORKER.rglob("*.py")
        if not path.is_relative_to(WORKER / "families")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and node.value in set(FAMILIES)
    ]
    assert named == []
