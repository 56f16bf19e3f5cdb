"""A warning of ours fails a test, unless its code is named in the mark ``may_warn``."""

import warnings

import pytest
from threadpoolctl import threadpool_limits

from skahciv.exceptions import SkahcivWarning


def pytest_configure(config):
    config.addinivalue_line("markers", "may_warn(*codes): notices that the test's data may cause")
    # Workers have a core each. The tests of threaded passes raise the limit themselves.
    threadpool_limits(1)


def only_expected_warnings(item):
    expected = {code for mark in item.iter_markers("may_warn") for code in mark.args}
    # Recorded, since a search or a screen would swallow an error.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SkahcivWarning)
        result = yield
    ours = [w.message for w in caught if isinstance(w.message, SkahcivWarning)]
    if unexpected := [w.notice or w for w in ours if not w.notice or w.notice.code not in expected]:
        pytest.fail(f"Unexpected warning: {unexpected[0]}")
    return result


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    return (yield from only_expected_warnings(item))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    return (yield from only_expected_warnings(item))
