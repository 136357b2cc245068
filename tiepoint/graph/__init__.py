"""The network as a graph: trees, loops, links and blocks."""
