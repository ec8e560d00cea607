from .exceptions import AssumptionWarning as AssumptionWarning
