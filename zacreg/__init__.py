"""Point-set registration in 2-D and 3-D that survives clutter and says when it failed."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from zacreg.version import __version__ as __version__

if TYPE_CHECKING:
    from zacreg import evaluation as evaluation
    from zacreg import metrics as metrics
    from zacreg import shapes as shapes
    from zacreg.batch import FailedPair as FailedPair
    from zacreg.batch import register_many as register_many
    from zacreg.copies import find_all as find_all
    from zacreg.correspondence import Matching as Matching
    from zacreg.correspondence import match as match
    from zacreg.correspondence import match_graphs as match_graphs
    from zacreg.errors import InputError as InputError
    from zacreg.fitting import fit as fit
    from zacreg.inputs import prepare as prepare
    from zacreg.io import read_points as read_points
    from zacreg.io import write_points as write_points
    from zacreg.io.transform_files import load_transform as load_transform
    from zacreg.multiview import Alignment as Alignment
    from zacreg.multiview import align_all as align_all
    from zacreg.pictures import outline as outline
    from zacreg.pointset import PointSet as PointSet
    from zacreg.populations import Atlas as Atlas
    from zacreg.populations import atlas as atlas
    from zacreg.registrar import Registrar as Registrar
    from zacreg.registrar import register as register
    from zacreg.result import Registration as Registration
    from zacreg.transforms import AffineTransform as AffineTransform
    from zacreg.transforms import RigidTransform as RigidTransform
    from zacreg.transforms import Transform as Transform
    from zacreg.transforms import Warp as Warp

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "AffineTransform": "transforms",
    "Alignment": "multiview",
    "Atlas": "populations",
    "FailedPair": "batch",
    "InputError": "errors",
    "Matching": "correspondence",
    "PointSet": "pointset",
    "Registrar": "registrar",
    "Registration": "result",
    "RigidTransform": "transforms",
    "Transform": "transforms",
    "Warp": "transforms",
    "align_all": "multiview",
    "atlas": "populations",
    "find_all": "copies",
    "fit": "fitting",
    "load_transform": "io.transform_files",
    "match": "correspondence",
    "match_graphs": "correspondence",
    "outline": "pictures",
    "prepare": "inputs",
    "read_points": "io",
    "register": "registrar",
    "register_many": "batch",
    "write_points": "io",
}
_MODULES = ("evaluation", "metrics", "shapes")

__all__ = [*_HOMES, *_MODULES]


def _on_first_use(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"zacreg.{name}")
    if name in _HOMES:
        return getattr(import_module(f"zacreg.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'zacreg' has no attribute {name!r}")


if not TYPE_CHECKING:  # Or a misspelt name would pass for Any.
    __getattr__ = _on_first_use


def __dir__() -> list[str]:
    return sorted(__all__)


def _moved(home: str, name: str) -> Any:
    if name.startswith("__"):  # Tools that list all modules must not make these load.
        raise AttributeError(name)
    return getattr(import_module(f"zacreg.{home}"), name)


# Pickles of releases 0.1.0 and 0.2.0 name these modules.
for _old, _home in {"zacreg.memo": "core.memo", "zacreg.sketch": "outputs.sketch"}.items():
    sys.modules[_old] = ModuleType(_old)
    vars(sys.modules[_old])["__getattr__"] = partial(_moved, _home)
