"""All that imports torch. `Network` and `soft_auc_loss` work in any training loop."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpuad.core.errors import import_extra

if TYPE_CHECKING:
    from gpuad.learn.loss import soft_auc_loss
    from gpuad.learn.network import Network

_HOMES = {"Network": "network", "soft_auc_loss": "loss"}
__all__ = ["Network", "soft_auc_loss"]


def __getattr__(name: str) -> Any:
    # On demand, because `import gpuad` reaches this package and must not import torch.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_extra("torch", "train")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
