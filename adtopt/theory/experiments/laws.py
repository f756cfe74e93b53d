"""The laws of paths, by the name that `degradation.process` gives them. A new one is a file, listed here."""

from adtopt.theory.experiments.gamma import GammaPaths
from adtopt.theory.experiments.inverse_gaussian import InverseGaussianPaths
from adtopt.theory.experiments.paths import Paths
from adtopt.theory.experiments.wiener import WienerPaths

LAWS: dict[str, type[Paths]] = {law.process: law for law in (WienerPaths, GammaPaths, InverseGaussianPaths)}
