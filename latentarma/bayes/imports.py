"""Load PyMC and its companions, which write to the home folder as they are imported."""

import importlib
from types import ModuleType

from latentarma.errors import SetupError
from latentarma.numerics.stopwatch import setting_up
from latentarma.numerics.warning_scopes import silenced, without_new_filters


@setting_up()
def load_library(name: str) -> ModuleType:
    try:
        with silenced(), without_new_filters():
            return importlib.import_module(name)
    except (OSError, ValueError) as error:
        if isinstance(error, ValueError) and "compiledir" not in str(error):
            raise
        raise SetupError(
            f"ArviZ and PyMC keep caches under the home folder, and could not write there ({error}). Set HOME, and "
            "XDG_CACHE_HOME if it is set, to a writable folder."
        ) from None
