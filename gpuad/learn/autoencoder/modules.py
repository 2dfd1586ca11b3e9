"""The convolutional autoencoder, with full or CP-factorised kernels."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from gpuad.methods import cp

COMPRESSION_SWEEPS = 25


class FactorisedConvolution(nn.Sequential):
    """The 2 x 2, stride 2 kernel K[k, s, i, j] = sum_r U1[k, r] U2[s, r] U3[i, r] U4[j, r].

    It runs as four small convolutions, and K is never formed. Li et al., equations 8 to 13.
    """

    def __init__(self, inputs: int, outputs: int, rank: int, transposed: bool) -> None:
        along = nn.ConvTranspose2d if transposed else nn.Conv2d
        super().__init__(
            nn.Conv2d(inputs, rank, 1, bias=False),
            along(rank, rank, (2, 1), (2, 1), groups=rank, bias=False),
            along(rank, rank, (1, 2), (1, 2), groups=rank, bias=False),
            nn.Conv2d(rank, outputs, 1),
        )

    @torch.no_grad()
    def approximate(self, full: nn.Module, rng: np.random.Generator) -> None:
        """Take the CP factors of a full convolution's kernel, and its bias."""
        kernel = (
            full.weight if isinstance(full, nn.ConvTranspose2d) else full.weight.transpose(0, 1)
        )
        target = kernel.permute(0, 2, 3, 1).double().cpu().numpy().copy()
        factors = tuple(rng.normal(size=(size, self[0].out_channels)) for size in target.shape)
        for _ in range(COMPRESSION_SWEEPS):
            factors = cp.fit_unweighted(factors, target, 1e-9)
        # Equal norms keep the factors' learning rates alike.
        norms = np.array([np.linalg.norm(factor, axis=0) + 1e-12 for factor in factors])
        *firsts, last = (
            f * norms.prod(axis=0) ** 0.25 / n for f, n in zip(factors, norms, strict=True)
        )
        for layer, factor in zip(self, [*(first.T for first in firsts), last], strict=True):
            layer.weight.copy_(torch.tensor(factor.copy()).reshape(layer.weight.shape))
        self[-1].bias.copy_(full.bias)


class Autoencoder(nn.Module):
    """Days (batch, slots, sources, destinations) through three halvings and three doublings."""

    def __init__(self, slots: int, width: int, rank: int | None) -> None:
        super().__init__()

        def layer(inputs: int, outputs: int, transposed: bool) -> nn.Module:
            if rank is not None:
                return FactorisedConvolution(inputs, outputs, rank, transposed)
            return (nn.ConvTranspose2d if transposed else nn.Conv2d)(inputs, outputs, 2, 2)

        channels = list(pairwise([slots, width, width // 2, width // 4]))
        self.encoder = nn.ModuleList(layer(wide, narrow, False) for wide, narrow in channels)
        self.decoder = nn.ModuleList(layer(narrow, wide, True) for wide, narrow in channels[::-1])

    def forward(self, days: Tensor) -> Tensor:
        # An odd side is padded on the way down and cut on the way up, so any shape comes back.
        sizes = []
        for layer in self.encoder:
            rows, columns = days.shape[2:]
            sizes.append((rows, columns))
            days = layer(nn.functional.pad(days, (0, columns % 2, 0, rows % 2))).relu_()
        for layer in self.decoder:
            rows, columns = sizes.pop()
            days = layer(days)[:, :, :rows, :columns]
            days = days.relu() if sizes else days
        return days

    def approximate(self, full: "Autoencoder", rng: np.random.Generator) -> None:
        for own, other in zip(
            [*self.encoder, *self.decoder], [*full.encoder, *full.decoder], strict=True
        ):
            own.approximate(other, rng)
