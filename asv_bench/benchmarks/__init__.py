"""Speed of gpuad, beside its peers in the same run."""
