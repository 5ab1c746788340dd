"""Late imports of optional dependencies."""

import importlib
from types import ModuleType

from tfpercival.core.errors import MissingExtraError


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which the '{extra}' extra provides. "
            f'In a checkout of tfpercival, run: pip install ".[{extra}]"'
        ) from error
