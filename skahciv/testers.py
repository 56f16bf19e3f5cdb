"""Overidentification tests for the ``tester`` parameter of the selectors."""

from ._estimators.testers import CustomTester, Hansen, InstrumentData

__all__ = ["CustomTester", "Hansen", "InstrumentData"]
