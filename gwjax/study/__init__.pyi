from .load import load_study as load_study
from .parameters import Parameter as Parameter
from .priors import Prior as Prior
from .sources import Source as Source
from .study import Study as Study
