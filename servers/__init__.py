"""Real servers on loopback that only the tests, benchmarks and examples start."""
