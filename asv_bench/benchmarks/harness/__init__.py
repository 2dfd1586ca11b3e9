"""How the benchmarks measure. Machines are noisy, so targets are ratios within one run."""
