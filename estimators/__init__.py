"""What do these data say?

The public names are listed in ``__init__.pyi``, and each is imported on first use.
"""

from smartsim.face import attach

__getattr__, __dir__, __all__ = attach(__name__)
