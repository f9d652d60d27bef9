"""Real servers, services and problems for the tests and the benchmarks."""
