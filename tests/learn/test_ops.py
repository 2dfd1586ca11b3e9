from types import SimpleNamespace

import numpy as np
import pytest
import torch

from gpuad.backend import dlpack
from gpuad.learn import ops, soft_auc_loss
from gpuad_emulator import last_launch
from gpuad_kernels import khatri_rao


def draw(*shapes):
    rng = np.random.default_rng(0)
    return [torch.tensor(rng.uniform(0.5, 1.5, shape), requires_grad=True) for shape in shapes]


def cases():
    for shape in ((3, 4), (2, 3, 4)):
        cells, target, ridge, *factors = draw(shape, shape, (), *((size, 2) for size in shape))
        yield ops.reconstruct, (factors,)
        for mode in range(len(shape)):
            others = factors[:mode] + factors[mode + 1 :]
            yield ops.mttkrp, (cells, others, mode)
            yield ops.solve_rows, (cells, target, ridge, others, mode)
    grams, rhs, scores = draw((2, 3, 3), (2, 3, 2), (12,))
    yield ops.solve_spd, ((grams + 5 * torch.eye(3)).detach().requires_grad_(), rhs)
    yield ops.soft_auc, (scores, torch.arange(12) < 4, 5.0, True)


@pytest.mark.parametrize(("op", "args"), list(cases()))
def test_adjoints_match_finite_differences(op, args):
    leaves, layout = torch.utils._pytree.tree_flatten(args)

    def first_output(*flat):
        output = op(*torch.utils._pytree.tree_unflatten(list(flat), layout))
        return output[0] if isinstance(output, tuple) else output

    assert torch.autograd.gradcheck(first_output, leaves)


@pytest.mark.parametrize(("op", "args"), list(dict(cases()).items()))
def test_ops_are_registered_correctly(op, args):
    assert set(torch.library.opcheck(op, args).values()) == {"SUCCESS"}


@pytest.mark.parametrize("iterations", [60, 1])
@pytest.mark.parametrize("mode", range(3))
def test_iterated_solves_and_their_fallback_equal_direct_ones(monkeypatch, mode, iterations):
    shape = (4, 5, 6)
    weights, target, ridge, *factors = draw(shape, shape, (), *((size, 7) for size in shape))
    inputs = weights, target, ridge, *ops._without(factors, mode)

    def solution_and_gradients():
        solution = ops.solve_rows(weights * (weights > 0.7), target, ridge, inputs[3:], mode)[0]
        return solution, *torch.autograd.grad(solution.square().sum(), inputs)

    ref = solution_and_gradients()
    monkeypatch.setattr("gpuad.backend.rows.MAX_DIRECT_RANK", 0)
    monkeypatch.setattr("gpuad.backend.rows.MAX_ITERATIONS", iterations)
    torch.testing.assert_close(solution_and_gradients(), ref, atol=1e-7, rtol=0)


def test_the_bridge_shares_memory_both_ways():
    tensor = torch.zeros(3, 4).T
    (back,) = ops._bridge(lambda array: [array.T], tensor)
    assert back.data_ptr() == tensor.data_ptr()
    dlpack.from_torch(tensor)[1, 2] = 7
    assert tensor[1, 2] == back[2, 1] == 7


def test_reversed_and_read_only_arrays_are_copied():
    array = np.arange(4.0)
    assert dlpack.to_torch(array[::-1]).tolist() == [3, 2, 1, 0]
    array.flags.writeable = False
    dlpack.to_torch(array).zero_()
    assert array.tolist() == [0, 1, 2, 3]


def test_kernels_run_on_the_stream_and_device_of_torch(emulated, monkeypatch):
    xp = emulated.xp
    with xp.cuda.Device(1):
        own = xp.cuda.Stream()
    # All that the oldest supported torch tells of a stream.
    streams = {torch.device("cuda:1"): SimpleNamespace(cuda_stream=own.ptr)}
    monkeypatch.setattr(torch.cuda, "current_stream", streams.get)
    with dlpack.torch_stream(SimpleNamespace(is_cuda=True, device=torch.device("cuda:1"))):
        khatri_rao(xp.ones((2, 2)), xp.ones((2, 2)))
    assert (last_launch().device, last_launch().stream) == (1, own.ptr)
    assert (xp.cuda.Device().id, xp.cuda.get_current_stream(1).ptr) == (0, 0)


def test_the_backward_pass_keeps_no_khatri_rao_product_and_no_pairs():
    weights, target, ridge, *others = draw((30, 40, 2), (30, 40, 2), (), (30, 8), (40, 8))
    kept = []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: kept.append(t.numel()) or t, id):
        rows = ops.solve_rows(weights, target, ridge, others, 2)[0]
        model = ops.reconstruct([*others, rows + ops.mttkrp(target, others, 2)])
        soft_auc_loss(model, target.reshape(model.shape) > 1)
    assert max(kept) == weights.numel()


@pytest.mark.parametrize("partitions", [1, 3])
@pytest.mark.parametrize("compress", [False, True])
def test_the_loss_equals_the_dense_pair_sum(partitions, compress):
    (values,) = draw((600,))
    labels = torch.arange(600) % 7 == 0
    sizes = (values - 1).abs()
    scores = sizes / (sizes + 8 * sizes.mean() if compress else sizes.max())
    parts = [
        (scores[labels][k::partitions], scores[~labels][k::partitions]) for k in range(partitions)
    ]
    ref = -sum(torch.sigmoid(20 * (p[:, None] - n)).mean() for p, n in parts) / partitions
    comp = soft_auc_loss(values - 1, labels, 20, partitions=partitions, compress=compress)
    assert comp.item() == pytest.approx(ref.item(), abs=5e-5)
    torch.testing.assert_close(
        *(torch.autograd.grad(x, values) for x in (comp, ref)), atol=1e-4, rtol=0
    )
