"""Point-set registration in 2-D and 3-D that survives clutter and says when it failed."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from zacreg.errors import InputError as InputError
    from zacreg.pointset import PointSet as PointSet
    from zacreg.pointset import prepare as prepare
    from zacreg.registrar import Registrar as Registrar
    from zacreg.registrar import register as register
    from zacreg.result import Registration as Registration
    from zacreg.transforms import AffineTransform as AffineTransform
    from zacreg.transforms import RigidTransform as RigidTransform
    from zacreg.transforms import Transform as Transform
    from zacreg.transforms import Warp as Warp
    from zacreg.transforms import load_transform as load_transform

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "AffineTransform": "transforms",
    "InputError": "errors",
    "PointSet": "pointset",
    "Registrar": "registrar",
    "Registration": "result",
    "RigidTransform": "transforms",
    "Transform": "transforms",
    "Warp": "transforms",
    "load_transform": "transforms",
    "prepare": "pointset",
    "register": "registrar",
}
_MODULES = ("shapes",)

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"zacreg.{name}")
    if name in _HOMES:
        return getattr(import_module(f"zacreg.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'zacreg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
