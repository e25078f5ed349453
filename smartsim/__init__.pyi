# The public names. Each is stated once, here or in the stub of its own package.
from estimators import *  # noqa: F403
from studies import *  # noqa: F403
from studies.planning.pilot_size import pilot_size as pilot_size
from studies.planning.plan import plan as plan
from studies.planning.published.extend import extend_summary as extend_summary
from studies.planning.sweeps import sweep as sweep

from .design.changes import change_design as change_design
from .design.file import design_toml as design_toml
from .design.file import load_design as load_design
from .design.moments import regime_moments as regime_moments
from .errors import InputError as InputError
from .errors import Notice as Notice
from .generators.scenarios import load_scenario as load_scenario
from .generators.scenarios import simulate as simulate
from .mcb.covariance import nearest_exchangeable as nearest_exchangeable
from .mcb.critical import critical_values as critical_values
from .mcb.effects import distance_from_best as distance_from_best
from .mcb.sizing import power as power
from .mcb.sizing import sample_size as sample_size
from .tree.design import Design as Design

__version__: str
