"""The list of models."""

from solvers.models.arrays.counts import LinkedCP
from solvers.models.arrays.kriging import Kriging
from solvers.models.arrays.protocol import ArrayModel
from solvers.models.arrays.reference import Convex, ModeMeans
from solvers.models.arrays.sampled_cp import SampledCP
from solvers.models.arrays.tucker import TuckerPolish
from solvers.models.estimator import Estimator
from solvers.models.tables.autoregression import Autoregressions
from solvers.models.tables.corrections import BoostedTrees, NeuralNetwork
from solvers.models.tables.neighbours import LocalRegression, NearestRows
from solvers.models.tables.regression import Regression
from solvers.models.tables.related import RegressionFirst, SmootherFirst
from solvers.models.tables.seasons import SeasonalProfile
from solvers.models.tables.simple import Interpolation, Mean
from solvers.models.tables.smoothing import OwnCourse

TABLE_MODELS: list[type[Estimator]] = [
    Mean,
    Interpolation,
    Regression,
    NearestRows,
    LocalRegression,
    SeasonalProfile,
    OwnCourse,
    SmootherFirst,
    RegressionFirst,
    Autoregressions,
    BoostedTrees,
    NeuralNetwork,
]
"""They are fitted in this order, so each follows those it needs, and the costly ones come last."""

ARRAY_MODELS: list[type[ArrayModel]] = [
    ModeMeans,
    Convex,
    Kriging,
    TuckerPolish,
    SampledCP,
    LinkedCP,
]
"""`search/propose.py` says when each is tried, and with which options."""
