"""Speed beside the peers, on one thread. Run: python -m tests.benchmarks"""
