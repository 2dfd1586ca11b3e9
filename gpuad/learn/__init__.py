"""All that imports torch. `Network` and `soft_auc_loss` work in any training loop."""

from gpuad.core.errors import import_extra

import_extra("torch", "train")

from gpuad.learn.loss import soft_auc_loss  # noqa: E402
from gpuad.learn.network import Network  # noqa: E402

__all__ = ["Network", "soft_auc_loss"]
