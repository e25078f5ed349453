from .analysis import analyze as analyze
from .fitting.estimator import Estimator as Estimator
from .selection import best_set as best_set
