"""No modules import each other in a circle, counting imports inside functions too."""

from graphlib import TopologicalSorter

import grimp

PARTS = ("", "_state", "_client", "_cli", "_gateway", "_worker")


def test_the_modules_can_be_put_in_order():
    packages = [f"dyepack{part}" for part in PARTS]
    graph = grimp.build_graph(*packages, exclude_type_checking_imports=True, cache_dir=None)
    imports = {x: graph.find_modules_directly_imported_by(x) - {x} for x in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 500
