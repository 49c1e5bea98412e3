"""No file imports itself by way of others, even for its annotations alone."""

from graphlib import TopologicalSorter

import grimp


def test_there_is_no_cycle_between_files():
    graph = grimp.build_graph("analysis", "cases", "dcuc", "opf", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert "cases.results.solved_case" in imports["cases.results.result"]
    TopologicalSorter(imports).prepare()  # its CycleError lists the files
