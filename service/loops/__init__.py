"""What acts on the measures: neurofeedback, alerts and averages around events.

Each is a synchronous consumer of the engine's messages, with ``step(messages, now)``.
"""

from neurochorus.service.loops.alerts import Alerts, AlertSettings
from neurochorus.service.loops.averages import EventAverages, EventSettings
from neurochorus.service.loops.feedback.logs import DecisionLogs
from neurochorus.service.loops.feedback.loops import FeedbackLoops
from neurochorus.service.loops.feedback.settings import LoopSettings

__all__ = [
    "AlertSettings",
    "Alerts",
    "DecisionLogs",
    "EventAverages",
    "EventSettings",
    "FeedbackLoops",
    "LoopSettings",
]
