"""A cached kernel must be compiled again when any code that it calls has changed."""

import subprocess
import sys

from replanner import jit
from replanner.limits import passes


def test_a_digest_follows_imports_of_names_and_of_whole_modules():
    imports = jit._imports(passes.__name__)
    assert {"replanner.limits.problem", "replanner.limits.label_search"} <= imports


def test_a_digest_changes_with_a_module_that_is_imported_indirectly(monkeypatch):
    digest, source = jit._digest.__wrapped__, jit._source
    before = digest(passes.__name__)
    for module, matters in (("replanner.hierarchy.lanes", True), ("replanner.tours.ring", False)):
        monkeypatch.setattr(
            jit, "_source", lambda m, edited=module: source(m) + "#" * (m == edited)
        )
        assert (digest(passes.__name__) != before) == matters


def test_the_package_and_the_types_of_a_request_load_no_numba():
    names = "Avoid, InputError, Node, Parking, Point, Settings, Stop, Update, Vehicle"
    code = f"import sys; from replanner import {names}; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
