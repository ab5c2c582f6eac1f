"""Load PyMC and its companions, which write to the home folder as they are imported."""

import importlib
import warnings
from types import ModuleType

from latentarma.errors import SetupError
from latentarma.numerics.stopwatch import setting_up


@setting_up()
def load_library(name: str) -> ModuleType:
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module(name)
    except (OSError, ValueError) as error:
        if isinstance(error, ValueError) and "compiledir" not in str(error):
            raise
        raise SetupError(
            f"ArviZ and PyMC keep caches under the home folder, and could not write there ({error}). Set HOME, and "
            "XDG_CACHE_HOME if it is set, to a writable folder."
        ) from None
