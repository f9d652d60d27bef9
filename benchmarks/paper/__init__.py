"""The experiments of the paper behind the convex methods, for docs/benchmarks/paper.md."""
