from .server import site

__all__ = ["site"]
