"""Two-stage stochastic DC optimal power flow behind the scikit-learn API."""

import lazy_loader

from skopf._old_pickles import stand_in_for_former_modules

__version__ = "0.3.0"

# The stub lists the public names. Each loads on first use, so the command starts without torch.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# Submodules stay out of `from skopf import *`, which would else need torch and matplotlib.
__all__ = [name for name in _names if name not in ("exceptions", "nn", "plot")]

stand_in_for_former_modules()
