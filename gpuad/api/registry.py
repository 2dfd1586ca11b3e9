"""The table of method names."""

from dataclasses import fields, replace
from difflib import get_close_matches
from typing import Any

from gpuad.core.errors import InputError
from gpuad.core.estimate import Method
from gpuad.learn.autoencoder import Autoencoder
from gpuad.methods.auto import Auto
from gpuad.methods.bsca import TensorBSCA
from gpuad.methods.lrstss import LRSTSS
from gpuad.methods.online import Ewma, Hankel, Subspace, Wavelet
from gpuad.methods.tensordet import TensorDet
from gpuad.methods.unrolled import Unrolled

DEFAULT_METHOD = "auto"

METHODS: dict[str, Method] = {
    "auto": Auto(),
    "tbsca": TensorBSCA(algorithm="weighted"),
    "tbsca-aug": TensorBSCA(),
    "bsca": TensorBSCA(algorithm="weighted", fold=False),
    "bbcd": TensorBSCA(algorithm="coordinate", fold=False),
    "unrolled": Unrolled(),
    "hankel": Hankel(),
    "grouse": Subspace(algorithm="grouse"),
    "grasta": Subspace(algorithm="grasta"),
    "petrels": Subspace(algorithm="petrels"),
    "ewma": Ewma(),
    "wavelet": Wavelet(),
    "tensordet": TensorDet(),
    "drmf": TensorDet(fold=False),
    "pca": TensorDet(fold=False, alternate=False),
    "lr-stss": LRSTSS(),
    "lr-ts": LRSTSS(spatial=0.0),
    "lr-ss": LRSTSS(temporal=0.0),
    "horpca": LRSTSS(spatial=0.0, temporal=0.0),
    "rpca": LRSTSS(spatial=0.0, temporal=0.0, fold=False),
    "rtcae": Autoencoder(),
    "lightcae": Autoencoder(rank=5, learning_rate=1e-2),
}


def methods() -> list[str]:
    """The names that `detect` takes as `method`."""
    return list(METHODS)


def resolve_method(method: str | Method, settings: dict[str, Any]) -> tuple[str, Method]:
    """Return a method's name and its settings object, with `settings` applied."""
    if isinstance(method, str) and method in METHODS:
        chosen = METHODS[method]
    elif isinstance(method, Method):
        chosen = method
    else:
        raise InputError(
            f"method {method!r} is unknown.{_suggestion(str(method), methods())} Give one of "
            f"{', '.join(METHODS)}, or a settings object such as gpuad.TensorBSCA()."
        )
    known = [field.name for field in fields(chosen)]
    for name in settings.keys() - set(known):
        raise InputError(
            f"{name!r} is not a setting of {_name_of(chosen)}.{_suggestion(name, known)} "
            f"Its settings are {', '.join(known)}."
        )
    chosen = replace(chosen, **settings)
    return method if isinstance(method, str) else _name_of(chosen), chosen


def require_support(name: str, method: Method, routing: Any, graph: Any) -> None:
    """Refuse an argument that the method would ignore, and name the methods that take it."""
    for argument, given in (("routing", routing), ("graph", graph)):
        if given is not None and not getattr(method, f"takes_{argument}"):
            able = [key for key, other in METHODS.items() if getattr(other, f"takes_{argument}")]
            raise InputError(f"{name} takes no {argument}. These methods do: {', '.join(able)}.")


def describe_settings(method: Method) -> dict[str, Any]:
    """The settings as plain values, with arrays and other objects only named."""
    values = {field.name: getattr(method, field.name) for field in fields(method)}
    return {name: _describe(value) for name, value in values.items()}


def _describe(value: Any) -> Any:
    if isinstance(value, tuple | list) and len(value) <= 8:
        return [_describe(item) for item in value]
    if getattr(value, "shape", None) == ():
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    return f"<{type(value).__name__}>"


def _name_of(method: Method) -> str:
    """The name of the same class whose settings differ least."""
    own = describe_settings(method)
    differences = {
        name: sum(value != own[key] for key, value in describe_settings(named).items())
        for name, named in METHODS.items()
        if type(named) is type(method)
    }
    return min(differences, key=differences.__getitem__, default=type(method).__name__)


def _suggestion(word: str, known: list[str]) -> str:
    return "".join(f" Did you mean {near!r}?" for near in get_close_matches(word.lower(), known, 1))
