"""The unrolled network as a torch module."""

from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpuad.backend.arrays import namespace
from gpuad.backend.devices import using
from gpuad.backend.dlpack import to_torch, torch_stream
from gpuad.backend.threads import serial
from gpuad.core.errors import InputError
from gpuad.core.observation import observe
from gpuad.core.routing import Routing
from gpuad.learn import ops
from gpuad.methods.unrolled import Architecture, Parameters, Weights, layers
from gpuad.methods.unrolled.weights import as_weights


class Network(torch.nn.Module):
    """Schynol and Pesavento's unrolled solver. Untrained, it does what `tbsca-aug` does.

    Keywords choose the variant: `layers`, `rank`, `adaptive`, `fold`, `augmented`, `update_twice`
    and `coupled`, as in docs/training.md. It computes in its parameters' type, on their device.

    Examples
    --------
    >>> network = Network(layers=8)
    >>> sum(parameter.numel() for parameter in network.parameters())  # 24 L - 1
    191
    >>> network(torch.rand(48, 3), routing=torch.eye(3, 5), period=12).shape
    torch.Size([48, 5])
    """

    def __init__(self, **architecture: Any) -> None:
        super().__init__()
        known = [setting.name for setting in fields(Architecture)]
        for name in architecture.keys() - set(known):
            raise InputError(f"{name!r} is not a setting. A network has {', '.join(known)}.")
        self.architecture = Architecture(**architecture)
        for name, values in Parameters.classical(self.architecture)._asdict().items():
            tensor = torch.tensor(values, dtype=torch.get_default_dtype())
            setattr(self, name, torch.nn.Parameter(tensor) if values.size else tensor)

    @classmethod
    def from_weights(cls, weights: Any) -> "Network":
        """A module from what `gpuad.train` returned, or from the path of its file."""
        weights = as_weights(weights)
        network = cls(**asdict(weights.architecture))
        arrays = weights.parameters._asdict()
        network.load_state_dict({name: torch.tensor(a) for name, a in arrays.items() if a.size})
        return network

    def to_weights(self) -> Weights:
        """A copy of the parameters, to `save` or to pass to `gpuad.detect` as `weights`."""
        arrays = (tensor.detach().cpu().numpy().astype(np.float64) for tensor in self._tensors())
        return Weights(self.architecture, Parameters(*arrays))

    def forward(self, loads: Any, routing: Any = None, period: Any = None, seed: int = 0) -> Tensor:
        """The signed anomalies (T, flows), in the loads' units. Arguments are `gpuad.detect`'s.

        Gradients reach the parameters and a tensor of loads. The scaling, the gross outliers and
        the start are constants to them.
        """
        inputs = self.prepare(loads, routing, period, seed)
        if isinstance(loads, Tensor) and loads.requires_grad:
            flat = loads.reshape(len(loads), -1).to(self.log_ridge).nan_to_num()
            padding = (0, 0, 0, len(inputs.problem.loads) - len(flat))
            nothing = torch.nn.functional.pad((flat - flat.detach()) / inputs.link_units, padding)
            problem = replace(inputs.problem, loads=inputs.problem.loads + nothing)
            inputs = replace(inputs, problem=problem)
        return self.run(inputs) * inputs.flow_unit

    def prepare(self, loads: Any, routing: Any, period: Any, seed: int = 0) -> layers.Inputs:
        """The part of `forward` that needs no parameters, to reuse with `run`."""
        like = self.log_ridge
        with torch_stream(like), serial():
            observation = observe(loads, routing=routing, period=period, device=str(like.device))
            with using(observation.device):
                return _as_torch(layers.prepare(observation, self.architecture, seed), like)

    def run(self, inputs: layers.Inputs) -> Tensor:
        """The anomalies (T, flows) in units of the noise."""
        *_, state = layers.run_layers(inputs, self.architecture, self._tensors())
        return inputs.anomalies(state)

    def _tensors(self) -> Parameters:
        return Parameters(*(getattr(self, name).to(self.log_ridge) for name in Parameters._fields))


@dataclass(frozen=True)
class _TorchRouting:
    """The products of `Routing`, on tensors."""

    routing: Routing

    def to_links(self, flows: Tensor) -> Tensor:
        return ops.Route.apply(flows, self.routing.to_links, self.routing.to_flows)

    def to_flows(self, loads: Tensor) -> Tensor:
        return ops.Route.apply(loads, self.routing.to_flows, self.routing.to_links)

    @property
    def squared(self) -> "_TorchRouting":
        return _TorchRouting(self.routing.squared)


def _as_torch(value: Any, like: Tensor) -> Any:
    """`value` with every array inside it viewed as a tensor."""
    if isinstance(value, Routing):
        return _TorchRouting(value)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{name: _as_torch(v, like) for name, v in vars(value).items()})
    if isinstance(value, tuple):
        return tuple(_as_torch(item, like) for item in value)
    if hasattr(value, "dtype"):
        return to_torch(namespace(value).asarray(value, order="C")).to(like)
    return value
