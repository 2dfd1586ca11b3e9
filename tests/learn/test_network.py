from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import gpuad
from gpuad.datasets.backbone import Backbone
from gpuad.datasets.lowrank import S1
from gpuad.evaluation.metrics import auc
from gpuad.evaluation.protocols import PROTOCOLS
from gpuad.learn import Network
from gpuad.methods.unrolled import features
from gpuad_kernels.slices import slice_variances
from tests.gpu.processes import run_python

SMALL = replace(S1, nodes=5, links=12, period=6, cycles=4, anomaly_rate=0.05, min_scale=0.3)
SCENARIO = SMALL.draw(np.random.default_rng(0))
CALL = {"routing": SCENARIO.routing, "period": 6}
VARIANTS = [
    {},
    {"adaptive": False},
    {"fold": False},
    {"augmented": False},
    {"update_twice": False},
    {"coupled": True},
]


def perturbed(**architecture):
    network = Network(layers=3, rank=3, **architecture).double()
    generator = torch.Generator().manual_seed(0)
    for parameter in network.parameters():
        parameter.data += 0.05 * torch.randn(parameter.shape, generator=generator)
    return network


@pytest.mark.parametrize(
    ("variant", "count"), list(zip(VARIANTS, [191, 23, 191, 184, 191, 37], strict=True))
)
def test_parameter_counts(variant, count):
    assert sum(parameter.numel() for parameter in Network(**variant).parameters()) == count


@pytest.mark.parametrize(
    ("variant", "method"),
    [
        ({}, "tbsca-aug"),
        ({"augmented": False}, "tbsca"),
        ({"augmented": False, "fold": False}, "bsca"),
    ],
)
def test_equal_parameters_give_the_classical_solver(variant, method):
    loads = np.minimum(SCENARIO.data, np.nanquantile(SCENARIO.data, 0.9, axis=0))  # None gross.
    ref = gpuad.detect(
        loads,
        **CALL,
        method=method,
        rank=4,
        max_iterations=6,
        tolerance=0,
        robust_start=False,
    )
    network = Network(layers=6, rank=4, adaptive=False, **variant).double()
    comp = network(loads, **CALL).detach().numpy()
    assert np.count_nonzero(comp) > 50
    np.testing.assert_allclose(comp, np.nan_to_num(ref.anomalies), atol=1e-6)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("dense", [True, False])
def test_torch_and_array_inference_agree(monkeypatch, device, variant, dense):
    monkeypatch.setattr("gpuad.core.routing.Routing.is_dense", dense)
    network, loads = perturbed(**variant), SCENARIO.data[:-2]
    ref = gpuad.detect(
        loads, **CALL, method="unrolled", weights=network.to_weights(), device=device
    )
    comp = network.run(network.prepare(loads, **CALL)).detach().abs()
    np.testing.assert_allclose(comp, np.nan_to_num(ref.scores), atol=1e-9)


def test_each_variant_computes_something_else():
    answers = {perturbed(**v)(SCENARIO.data, **CALL).sum().item() for v in VARIANTS}
    assert len(answers) == len(VARIANTS)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_whole_gradient_matches_a_finite_difference(variant):
    network, loads = perturbed(**variant), torch.tensor(SCENARIO.data, requires_grad=True)
    network(loads, **CALL).square().sum().backward()
    assert loads.grad.isfinite().all()
    assert loads.grad.any()
    slope = sum(parameter.grad.sum() for parameter in network.parameters())
    values = []
    for move in (1e-7, -2e-7):
        for parameter in network.parameters():
            parameter.data += move
        values.append(network(SCENARIO.data, **CALL).square().sum().item())
    assert (values[0] - values[1]) / 2e-7 == pytest.approx(slope.item(), rel=1e-4)


def test_thresholds_equal_a_cell_by_cell_feature_vector():
    rng = np.random.default_rng(0)
    pull, anomalies = rng.normal(0, [[[[2]]], [[[0.15]]]], (2, 3, 4, 5))
    curvature, coefficients = rng.uniform(1, 2, pull.shape), rng.normal(0, 0.3, 14)
    error = pull / curvature
    sizes = features.slice_counts(np.ones(pull.shape))
    comp = features.thresholds(coefficients, error, curvature, anomalies, sizes).reshape(pull.shape)
    cells = list(np.ndindex(pull.shape))

    def relative_peak(values, mode, index):
        def deviation(cell, other):
            return np.sqrt(values.take(cell[other], other).var() + 1e-4)

        return max(
            abs(values[c]) / np.prod([deviation(c, other) for other in {0, 1, 2} - {mode}])
            for c in cells
            if c[mode] == index
        )

    for cell in cells:
        slices = list(enumerate(cell))
        values = [np.abs(error.take(index, mode)).max() for mode, index in slices]
        values += [relative_peak(error, *which) for which in slices]
        values += [anomalies.take(index, mode).var() for mode, index in slices]
        values += [relative_peak(anomalies, *which) for which in slices]
        logs = np.minimum(np.log(np.add(values, 1e-4)) - np.repeat([1.5, 1.5, -4, 3.5], 3), 1)
        affine = coefficients @ [*logs, np.log(curvature[cell] + 1e-4), 1]
        assert comp[cell] == pytest.approx(np.exp(6 * np.tanh(affine / 6)))


def test_slice_variances_leave_out_missing_cells():
    rng = np.random.default_rng(0)
    cells, mask = rng.normal(3, 1, (3, 4, 5)), rng.random((3, 4, 5)) < 0.7
    variances = slice_variances(cells * mask, features.slice_counts(mask))
    for mode, comp in enumerate(np.split(variances, [3, 7])):
        others = tuple({0, 1, 2} - {mode})
        np.testing.assert_allclose(comp, np.var(cells, axis=others, where=mask))


@pytest.mark.parametrize("period", [6, 1])
def test_permuting_links_and_flows_permutes_the_output(period):
    links, flows = map(np.random.default_rng(0).permutation, SCENARIO.routing.shape)
    call = {"method": "unrolled", "period": period}
    ref = gpuad.detect(SCENARIO.data, routing=SCENARIO.routing, **call)
    comp = gpuad.detect(SCENARIO.data[:, links], routing=SCENARIO.routing[links][:, flows], **call)
    np.testing.assert_allclose(comp.scores, ref.scores[:, flows], atol=1e-7)


def test_the_shipped_weights_beat_the_solver_that_they_unroll():
    scenarios = [PROTOCOLS["s2"].scenario(number, seed=5) for number in range(4)]
    aucs = [
        [
            auc(gpuad.detect(s.data, routing=s.routing, period=30, method=m).scores, s.labels)
            for s in scenarios
        ]
        for m in ("unrolled", "tbsca-aug")
    ]
    assert np.mean(aucs[0]) > np.mean(aucs[1]) + 0.02


@pytest.mark.parametrize("period", [96, 1])
def test_the_shipped_weights_work_on_smooth_traffic_too(period):
    rng = np.random.default_rng(0)
    backbone = Backbone.draw(rng, days=7)
    labels = rng.random(backbone.flows.shape) < 0.003
    loads = (backbone.flows * (1 + 0.3 * labels)) @ backbone.routing.T
    result = gpuad.detect(loads, routing=backbone.routing, period=period, method="unrolled")
    assert auc(result.scores, labels) > 0.85


def test_inference_needs_no_torch():
    script = (
        "import sys, types\n"
        "def find_spec(name, *_):\n"
        "    if name == 'torch': raise ImportError(name)\n"
        "sys.meta_path.insert(0, types.SimpleNamespace(find_spec=find_spec))\n"
        "import gpuad, numpy as np\n"
        "data = np.random.default_rng(0).normal(9, 1, (48, 3))\n"
        "print(gpuad.detect(data, period=12, method='unrolled').scores.shape)\n"
        "try: gpuad.train('s1')\n"
        "except ImportError as error: print(error)"
    )
    assert run_python(script).startswith("(48, 3)\nThis needs torch")


def test_weights_of_format_1_open_and_give_the_same_scores():
    path = Path(__file__).parents[1] / "fixtures" / "weights-v1.npz"
    result = gpuad.detect(SCENARIO.data, **CALL, method="unrolled", weights=path)
    assert np.nansum(result.scores) == pytest.approx(173.854496, rel=1e-6)
    assert gpuad.load(path).architecture == Network.from_weights(path).architecture


def test_anything_but_whole_weights_is_refused(tmp_path):
    gpuad.detect(np.ones((9, 2))).save(tmp_path / "result.npz")
    weights = perturbed().to_weights()
    weights.parameters.log_ridge[0] = np.nan
    weights.save(tmp_path / "nan.npz")
    causes = {"result.npz": "holds a detection", "nan.npz": "damaged", "none.npz": "Cannot read"}
    for given, cause in [*((tmp_path / n, c) for n, c in causes.items()), (np.ones(3), "ndarray")]:
        with pytest.raises(gpuad.InputError, match=cause):
            gpuad.detect(np.ones((9, 2)), method="unrolled", weights=given)
