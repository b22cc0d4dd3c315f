"""Diffusion through layers and semi-permeable barriers, solved exactly and by finite elements."""

import lazy_loader

# The public names are those of __init__.pyi. Each loads on first use, so `import septa` is quick.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("compare", "fem", "plot", "spectral", "testing")]
