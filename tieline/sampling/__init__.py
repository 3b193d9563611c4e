"""Tests a schedule's promises against drawn or recorded forecast errors."""

from tieline.sampling.check import check_risks
from tieline.sampling.results import LimitRisk, RiskCheck

__all__ = ["LimitRisk", "RiskCheck", "check_risks"]
