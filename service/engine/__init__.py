"""Events and the time go in, messages come out. Live streams, files and tests all drive this."""

from neurochorus.service.engine.engine import Engine, warm_up, warm_up_steps
from neurochorus.service.engine.roster import UnknownDevice
from neurochorus.service.engine.settings import EngineSettings

__all__ = ["Engine", "EngineSettings", "UnknownDevice", "warm_up", "warm_up_steps"]
