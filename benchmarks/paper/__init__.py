"""The experiments of Jia, Zhang and Pedrycz, rebuilt: ``python -m benchmarks.paper DATA``."""
