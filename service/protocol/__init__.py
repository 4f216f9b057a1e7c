"""What the service says to other programs."""

from typing import Any

Message = dict[str, Any]
"""One JSON object, of a shape in ``messages``."""
