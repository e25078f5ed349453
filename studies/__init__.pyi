from .report import save_report as save_report
from .retrospective import retrospective_power as retrospective_power
