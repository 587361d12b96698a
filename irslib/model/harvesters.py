"""The harvesters under their first address, which pickles and programs may hold."""

from irslib.harvesters import LinearHarvester, LogisticHarvester, MeasuredHarvester

__all__ = ["LinearHarvester", "LogisticHarvester", "MeasuredHarvester"]
