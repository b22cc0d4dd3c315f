"""Agreement, convergence, verdicts and reports, for septa's two solvers or for anyone's."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
