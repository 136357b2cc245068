"""Certified reconfiguration and DG planning for distribution networks.

The names in `__all__` are the public interface. Everything in the subpackages is internal.
Each name is imported on first use, so that `tiepoint --help` stays quick.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from tiepoint._version import __version__ as __version__

_HOMES = {
    "audit": "api.audit",
    "CasesResult": "api.cases",
    "cases": "api.cases",
    "check": "api.check",
    "compare": "api.compare",
    "ConvertResult": "api.convert",
    "convert": "api.convert",
    "read_case": "api.convert",
    "to_pandapower": "api.convert",
    "flow": "api.flow",
    "formulate": "api.formulate",
    "loadability": "api.loadability",
    "save_report": "api.outputs",
    "load_result": "api.saved",
    "save_result": "api.saved",
    "verify": "api.saved",
    "loss_sensitivity": "api.sensitivity",
    "solve": "api.solve",
    "load_study": "api.study",
    "study": "api.study",
    "tradeoff": "api.tradeoff",
    "Formulation": "search.user_model",
    "Search": "heuristics.user_heuristic",
    "Trial": "heuristics.user_heuristic",
    "Energy": "model.energy",
    "CertificateError": "model.errors",
    "Finding": "model.errors",
    "InputError": "model.errors",
    "NoSolutionError": "model.errors",
    "NotRadialError": "model.errors",
    "TiepointError": "model.errors",
    "FlowResult": "model.flow_result",
    "Violation": "model.flow_result",
    "VoltageLimits": "model.flow_result",
    "Branch": "model.elements",
    "Bus": "model.elements",
    "Network": "model.network",
    "Generator": "model.plan",
    "Plan": "model.plan",
    "Certificate": "model.solve_result",
    "Infeasibility": "model.solve_result",
    "Progress": "model.solve_result",
    "SolveResult": "model.solve_result",
    "AuditResult": "studies.audit.result",
    "CheckResult": "studies.check.result",
    "CompareResult": "studies.compare.result",
    "LimitReached": "studies.loadability",
    "LoadabilityResult": "studies.loadability",
    "StudyResult": "studies.scenarios.result",
    "TradeoffResult": "studies.tradeoff.result",
    "VerifyResult": "studies.verify",
}

if TYPE_CHECKING:
    from tiepoint.api.audit import audit as audit
    from tiepoint.api.cases import CasesResult as CasesResult
    from tiepoint.api.cases import cases as cases
    from tiepoint.api.check import check as check
    from tiepoint.api.compare import compare as compare
    from tiepoint.api.convert import ConvertResult as ConvertResult
    from tiepoint.api.convert import convert as convert
    from tiepoint.api.convert import read_case as read_case
    from tiepoint.api.convert import to_pandapower as to_pandapower
    from tiepoint.api.flow import flow as flow
    from tiepoint.api.formulate import formulate as formulate
    from tiepoint.api.loadability import loadability as loadability
    from tiepoint.api.outputs import save_report as save_report
    from tiepoint.api.saved import load_result as load_result
    from tiepoint.api.saved import save_result as save_result
    from tiepoint.api.saved import verify as verify
    from tiepoint.api.sensitivity import loss_sensitivity as loss_sensitivity
    from tiepoint.api.solve import solve as solve
    from tiepoint.api.study import load_study as load_study
    from tiepoint.api.study import study as study
    from tiepoint.api.tradeoff import tradeoff as tradeoff
    from tiepoint.heuristics.user_heuristic import Search as Search
    from tiepoint.heuristics.user_heuristic import Trial as Trial
    from tiepoint.model.elements import Branch as Branch
    from tiepoint.model.elements import Bus as Bus
    from tiepoint.model.energy import Energy as Energy
    from tiepoint.model.errors import CertificateError as CertificateError
    from tiepoint.model.errors import Finding as Finding
    from tiepoint.model.errors import InputError as InputError
    from tiepoint.model.errors import NoSolutionError as NoSolutionError
    from tiepoint.model.errors import NotRadialError as NotRadialError
    from tiepoint.model.errors import TiepointError as TiepointError
    from tiepoint.model.flow_result import FlowResult as FlowResult
    from tiepoint.model.flow_result import Violation as Violation
    from tiepoint.model.flow_result import VoltageLimits as VoltageLimits
    from tiepoint.model.network import Network as Network
    from tiepoint.model.plan import Generator as Generator
    from tiepoint.model.plan import Plan as Plan
    from tiepoint.model.solve_result import Certificate as Certificate
    from tiepoint.model.solve_result import Infeasibility as Infeasibility
    from tiepoint.model.solve_result import Progress as Progress
    from tiepoint.model.solve_result import SolveResult as SolveResult
    from tiepoint.search.user_model import Formulation as Formulation
    from tiepoint.studies.audit.result import AuditResult as AuditResult
    from tiepoint.studies.check.result import CheckResult as CheckResult
    from tiepoint.studies.compare.result import CompareResult as CompareResult
    from tiepoint.studies.loadability import LimitReached as LimitReached
    from tiepoint.studies.loadability import LoadabilityResult as LoadabilityResult
    from tiepoint.studies.scenarios.result import StudyResult as StudyResult
    from tiepoint.studies.tradeoff.result import TradeoffResult as TradeoffResult
    from tiepoint.studies.verify import VerifyResult as VerifyResult
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name == "plots":
            return import_module("tiepoint.plots")
        if name not in _HOMES:
            raise AttributeError(f"module 'tiepoint' has no attribute {name!r}")
        return getattr(import_module(f"tiepoint.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

    class _Package(ModuleType):
        def __setattr__(self, name: str, value: object) -> None:
            # Importing the data folder `cases` would put it in place of the function.
            if not (name in _HOMES and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

    sys.modules[__name__].__class__ = _Package
