"""The processes, by name."""

from latentarma.models.processes.arma import ARMA
from latentarma.models.processes.base import Process, Proxy, Sum, register_process
from latentarma.models.processes.group_level import GroupLevel
from latentarma.models.processes.noise import Noise
from latentarma.models.processes.parsing import parse_process
from latentarma.models.processes.seasonal import SeasonalARMA
from latentarma.models.processes.var import VAR

__all__ = ["ARMA", "VAR", "GroupLevel", "Noise", "Process", "Proxy", "Sum", "parse_process", "register_process"]

register_process(ARMA)
register_process(SeasonalARMA)
register_process(GroupLevel)
register_process(Noise)
register_process(VAR)
