"""Published experiments, run again on the engine's kernels. A study is a module with a `run`."""
