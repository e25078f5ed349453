from .fitting.estimator import Estimator as Estimator
from .pipeline import analyze as analyze
from .selection import best_set as best_set
